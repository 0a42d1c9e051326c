"""top_k and feed_size: cuts of a batch that is already best first."""

import numpy as np

from feedsieve.config.rules import Selection
from feedsieve.filters.base import Filter
from feedsieve.filters.verdict import Verdict
from feedsieve.schemas import Batch, Request


def best_first(batch: Batch) -> Batch:
    """Ties keep their order, and NaN goes last."""
    costs = -batch.score
    order = costs.argsort()
    ranked = costs[order]
    # The quick sort is several times faster, and is right when no two scores are alike.
    return batch.select(order if (ranked[:-1] < ranked[1:]).all() else costs.argsort(kind="stable"))


def page_size(request: Request, selection: Selection) -> int:
    return request.limit or min(selection.feed_size, selection.top_k)


class TopK(Filter):
    """Keeps the best posts by score: as many as it takes to fill the page."""

    def __init__(self, count: int) -> None:
        self._count = count

    def apply(self, request: Request, batch: Batch) -> Verdict:
        return _keep_first(batch, self._count, f"it ranked {{}} by score, and only the best {self._count} go on")


class FeedSize(Filter):
    """Cuts the page to its size."""

    def __init__(self, selection: Selection) -> None:
        self._selection = selection

    def apply(self, request: Request, batch: Batch) -> Verdict:
        size = page_size(request, self._selection)
        return _keep_first(batch, size, f"it came in place {{}}, and the page holds {size}")


def _keep_first(batch: Batch, count: int, reason: str) -> Verdict:
    place = np.arange(1, len(batch) + 1)
    return Verdict(batch).remove(place > count, reason, place)
