"""Removes the viewer's own posts."""

from feedsieve.filters.engine.base import Filter
from feedsieve.filters.engine.verdict import Verdict
from feedsieve.filters.facts.related import is_viewers_own
from feedsieve.schemas import Batch, Request


class SelfTweet(Filter):
    def apply(self, request: Request, batch: Batch) -> Verdict:
        return Verdict(batch).remove(is_viewers_own(request, batch), "the viewer wrote it")
