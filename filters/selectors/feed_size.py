"""Cuts the page to its size."""

from feedsieve.config.rules import Selection
from feedsieve.filters.engine.context import Context
from feedsieve.filters.engine.roles import Selector
from feedsieve.schemas import Request


class FeedSize(Selector):
    def __init__(self, selection: Selection) -> None:
        self._selection = selection

    def room(self, context: Context) -> tuple[int, str]:
        size = page_size(context.request, self._selection)
        return size, f"it came in place {{}}, and the page holds {size}"


def page_size(request: Request, selection: Selection) -> int:
    return request.limit or min(selection.feed_size, selection.top_k)
