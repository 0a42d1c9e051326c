"""Cuts the page to its size."""

from feedsieve.config.rules import Selection
from feedsieve.filters.engine.base import Filter
from feedsieve.filters.engine.verdict import Verdict
from feedsieve.filters.visibility.top_k import keep_first
from feedsieve.schemas import Batch, Request


class FeedSize(Filter):
    def __init__(self, selection: Selection) -> None:
        self._selection = selection

    def apply(self, request: Request, batch: Batch) -> Verdict:
        size = page_size(request, self._selection)
        return keep_first(batch, size, f"it came in place {{}}, and the page holds {size}")


def page_size(request: Request, selection: Selection) -> int:
    return request.limit or min(selection.feed_size, selection.top_k)
