"""Removes the viewer's own posts."""

from feedsieve.filters.base import Filter
from feedsieve.filters.verdict import Verdict
from feedsieve.schemas import Batch, Request


class SelfTweet(Filter):
    def apply(self, request: Request, batch: Batch) -> Verdict:
        authors = batch.author_id
        return Verdict(batch).remove((authors == request.user_id) & (authors != 0), "the viewer wrote it")
