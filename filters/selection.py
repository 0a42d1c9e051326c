"""top_k and feed_size: cuts of a batch that is already best first."""

import numpy as np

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


class KeepFirst(Filter):
    def __init__(self, count: int, reason: str) -> None:
        self._count = count
        self._reason = reason

    def apply(self, request: Request, batch: Batch) -> Verdict:
        place = np.arange(1, len(batch) + 1)
        return Verdict(batch).remove(place > self._count, self._reason, place)
