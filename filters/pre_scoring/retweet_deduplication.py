"""Removes a repost whose original, or another repost of it, came earlier."""

import numpy as np

from feedsieve.config.rules import RetweetSettings
from feedsieve.filters.engine.base import Asking, LookupFilter
from feedsieve.filters.engine.queries import Labels
from feedsieve.filters.engine.verdict import Verdict
from feedsieve.filters.facts.shown import Showing
from feedsieve.filters.pre_scoring.author_socialgraph import hidden_authors
from feedsieve.schemas import Batch, Request
from feedsieve.schemas.columns.idsets import among, first_rows, index_in
from feedsieve.schemas.model.records import Mask
from feedsieve.schemas.wire.plans import hashes_of

_POSTS, _AUTHORS = ("tweet_id", "retweeted_tweet_id"), ("author_id", "retweeted_user_id")


class RetweetDeduplication(LookupFilter):
    def __init__(self, settings: RetweetSettings, reads_labels: bool) -> None:
        self._one_copy = settings.one_copy
        self._reads_labels = reads_labels

    def ask(self, request: Request, batch: Batch) -> Asking:
        ids, originals = batch.tweet_id, batch.retweeted_tweet_id
        is_repost, places = originals != 0, np.arange(len(batch))
        shows = np.where(is_repost, originals, ids)
        has_later_copy = first_rows(np.ascontiguousarray(shows[::-1]))[::-1] != places[::-1]
        if not has_later_copy.any():
            return Verdict(batch)

        # A copy that a later filter may well remove must not take the others with it.
        earlier = batch.select(has_later_copy)
        in_doubt = _is_marked(request, earlier)
        if self._reads_labels and (stored := (yield Labels(earlier.ids_in(*_POSTS), earlier.ids_in(*_AUTHORS), True))):
            for kind, fields in (("post", _POSTS), ("author", _AUTHORS)):
                labelled = hashes_of([one for (of, one), labels in stored.items() if labels and of == kind])
                in_doubt |= earlier.ties(*fields).first_among(labelled, earlier) != 0
        counted = shows.copy()
        counted[has_later_copy.nonzero()[0][in_doubt]] = 0
        first = index_in(shows, counted)
        is_later = (first >= 0) & (first < places)
        if again := request.notes.get("again"):
            # A cursor that is given again shows the same copy, which then ranks first and wins its conversation.
            is_later &= ~among(ids, np.array(again, np.int64))

        verdict = Verdict(batch).remove(is_later & is_repost, "it reposts what post {} already shows", ids[first])
        if self._one_copy:
            verdict.remove(is_later & is_repost[first], "its repost {} came earlier", ids[first])
        return verdict


def _is_marked(request: Request, posts: Batch) -> Mask:
    """Which posts are by a hidden account, or are or show a candidate with labels or an upstream verdict."""
    showing = Showing.before_scoring(posts)
    marked = showing.ids[showing.candidates.has_text("labels") | showing.candidates.has("visibility_reason")]
    is_marked = showing.nearest_among(marked, posts.tweet_id) >= 0
    for listed in hidden_authors(request).values():
        is_marked |= among(posts.author_id, listed)
    return is_marked
