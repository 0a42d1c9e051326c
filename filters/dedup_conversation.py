"""Keeps one post of each conversation: the first, since the batch is best first."""

import numpy as np

from feedsieve.filters.base import Filter
from feedsieve.filters.verdict import Verdict
from feedsieve.schemas import Batch, Request
from feedsieve.schemas.idsets import first_rows


class DedupConversation(Filter):
    def apply(self, request: Request, batch: Batch) -> Verdict:
        ids, conversations = batch.tweet_id, batch.tweet_id
        for row, ancestors in batch.sparse("ancestors").items():
            conversations[row] = min(filter(None, ancestors), default=ids[row])
        best = first_rows(conversations)
        return Verdict(batch).remove(best != np.arange(len(batch)), "post {} won its conversation", ids[best])
