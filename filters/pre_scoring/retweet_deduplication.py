"""Removes a repost whose original, or another repost of it, came earlier."""

import numpy as np

from feedsieve.config.rules import RetweetSettings
from feedsieve.filters.machinery.base import Filter
from feedsieve.filters.machinery.verdict import Verdict
from feedsieve.filters.pre_scoring.author_socialgraph import hidden_authors
from feedsieve.schemas import Batch, Request
from feedsieve.schemas.idsets import among, index_in


class RetweetDeduplication(Filter):
    def __init__(self, settings: RetweetSettings) -> None:
        self._one_copy = settings.one_copy

    def apply(self, request: Request, batch: Batch) -> Verdict:
        ids, originals = batch.tweet_id, batch.retweeted_tweet_id
        is_repost = originals != 0
        shows = np.where(is_repost, originals, ids)
        # A copy that a later filter may well remove must not take the others with it.
        in_doubt = batch.has_text("labels") | batch.has("visibility_reason")
        for listed in hidden_authors(request).values():
            in_doubt |= among(batch.author_id, listed)
        first = index_in(shows, np.where(in_doubt, 0, shows))
        is_later = (first >= 0) & (first < np.arange(len(batch)))
        if again := request.notes.get("again"):
            # A cursor that is given again shows the same copy, which then ranks first and wins its conversation.
            is_later &= ~among(ids, np.array(again, np.int64))

        verdict = Verdict(batch).remove(is_later & is_repost, "it reposts what post {} already shows", ids[first])
        if self._one_copy:
            verdict.remove(is_later & is_repost[first], "its repost {} came earlier", ids[first])
        return verdict
