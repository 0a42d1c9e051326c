"""Removes every later copy of a tweet id."""

import numpy as np

from feedsieve.filters.engine.base import Filter
from feedsieve.filters.engine.verdict import Verdict
from feedsieve.schemas import Batch, Request
from feedsieve.schemas.columns.idsets import first_rows


class DropDuplicates(Filter):
    def apply(self, request: Request, batch: Batch) -> Verdict:
        is_copy = first_rows(batch.tweet_id) != np.arange(len(batch))
        return Verdict(batch).remove(is_copy, "it is a later copy of the same id")
