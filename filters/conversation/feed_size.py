"""Cuts the page to its size."""

import numpy as np

from feedsieve.config.rules import Selection
from feedsieve.filters.machinery.base import Filter
from feedsieve.filters.machinery.verdict import Verdict
from feedsieve.schemas import Batch, Request


class FeedSize(Filter):
    def __init__(self, selection: Selection) -> None:
        self._selection = selection

    def apply(self, request: Request, batch: Batch) -> Verdict:
        place, size = np.arange(1, len(batch) + 1), page_size(request, self._selection)
        return Verdict(batch).remove(place > size, f"it came in place {{}}, and the page holds {size}", place)


def page_size(request: Request, selection: Selection) -> int:
    return request.limit or min(selection.feed_size, selection.top_k)
