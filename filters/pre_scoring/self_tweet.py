"""Removes the viewer's own posts."""

from feedsieve.filters.facts.related import is_viewers_own
from feedsieve.filters.machinery.base import Filter
from feedsieve.filters.machinery.verdict import Verdict
from feedsieve.schemas import Batch, Request


class SelfTweet(Filter):
    def apply(self, request: Request, batch: Batch) -> Verdict:
        return Verdict(batch).remove(is_viewers_own(request, batch), "the viewer wrote it")
