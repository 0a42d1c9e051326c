"""Keeps the best posts by score: as many as it takes to fill the page."""

import numpy as np

from feedsieve.filters.engine.base import Filter
from feedsieve.filters.engine.verdict import Verdict
from feedsieve.schemas import Batch, Request


class TopK(Filter):
    def __init__(self, count: int) -> None:
        self._count = count

    def apply(self, request: Request, batch: Batch) -> Verdict:
        return keep_first(batch, self._count, f"it ranked {{}} by score, and only the best {self._count} go on")


def keep_first(batch: Batch, count: int, reason: str) -> Verdict:
    place = np.arange(1, len(batch) + 1)
    return Verdict(batch).remove(place > count, reason, place)


def best_first(batch: Batch) -> Batch:
    """Ties keep their order, and NaN goes last."""
    costs = -batch.score
    order = costs.argsort()
    ranked = costs[order]
    # The quick sort is several times faster, and is right when no two scores are alike.
    return batch.select(order if (ranked[:-1] < ranked[1:]).all() else costs.argsort(kind="stable"))
