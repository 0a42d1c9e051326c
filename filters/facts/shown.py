"""A post answers for what it shows: its original, its quoted post, and all that those show.

Every candidate of the request counts, also one that a filter has removed, and so does every copy of an id.
"""

from collections.abc import Callable, Sequence

import numpy as np

from feedsieve.filters.engine.verdict import Verdict
from feedsieve.filters.facts.related import SHOWN_FIELDS
from feedsieve.schemas import Batch
from feedsieve.schemas.columns.idsets import among, nearest_roots
from feedsieve.schemas.model.records import Ids, Mask, Witness
from feedsieve.schemas.wire.plans import hashes_of

SHOWS_HIDDEN = "it shows a hidden post: "
_COPY_IS_HIDDEN = "another copy of it is hidden: "


class Showing:
    """Which posts show which, by their ids."""

    def __init__(self, candidates: Batch, witnesses: Sequence[Witness] = ()) -> None:
        self.candidates, self.ids = candidates, candidates.tweet_id
        rows, self._shown = candidates.ties(*SHOWN_FIELDS)
        self._showing = self.ids[rows]
        if pairs := [(one.tweet_id, shown) for one in witnesses for shown in shown_ids(one)]:
            showing, shown = (hashes_of(ids) for ids in zip(*pairs, strict=True))
            self._showing, self._shown = np.concatenate([self._showing, showing]), np.concatenate([self._shown, shown])

    @classmethod
    def before_scoring(cls, batch: Batch) -> "Showing":
        if cls.__name__ not in batch.memo:
            batch.memo[cls.__name__] = cls(batch.everything())
        showing: Showing = batch.memo[cls.__name__]
        return showing

    def shown_by(self, posts: Ids, ids: Ids) -> Mask:
        """Which of `ids` are one of these posts, or are shown by one."""
        return nearest_roots(ids, posts, self._showing, self._shown) >= 0

    def nearest_among(self, posts: Ids, ids: Ids) -> Ids:
        """For each of `ids`, the index of the nearest of these posts that it is or shows, or -1."""
        return nearest_roots(ids, posts, self._shown, self._showing)


def shown_ids(post: Witness) -> list[int | str]:
    return [one for one in (post.retweeted_tweet_id, post.quoted_tweet_id) if one]


def with_shown(batch: Batch) -> Batch:
    """These posts, and after them the other candidates that they answer for. It is for the filters before scoring."""
    showing = Showing.before_scoring(batch)
    is_other = showing.shown_by(batch.tweet_id, showing.ids)
    is_other[batch.rows] = False
    return showing.candidates.select(np.concatenate([batch.rows, is_other.nonzero()[0]]))


def judged_with_shown(batch: Batch, judge: Callable[[Batch], Verdict]) -> Verdict:
    """Removes what `judge` removes, and each post that shows a candidate which it would remove."""
    wider, verdict = with_shown(batch), Verdict(batch)
    if not (groups := judge(wider).groups):
        return verdict
    for rows, reason, evidence in groups:
        is_own = rows < len(batch)
        if is_own.any():
            verdict.remove_at(rows[is_own], reason, None if evidence is None else evidence[is_own])

    hidden = wider.tweet_id[np.concatenate([group.rows for group in groups])]
    nearest = Showing.before_scoring(batch).nearest_among(hidden, batch.tweet_id)
    if not len(heirs := ((nearest >= 0) & verdict.keep).nonzero()[0]):
        return verdict
    starts = np.cumsum([0, *(len(group.rows) for group in groups)])
    kinds = 2 * (starts.searchsorted(nearest[heirs], "right") - 1) + among(batch.tweet_id[heirs], hidden)
    for kind in dict.fromkeys(kinds.tolist()):
        (_, reason, evidence), rows = groups[kind // 2], heirs[kinds == kind]
        evidence = None if evidence is None else evidence[nearest[rows] - starts[kind // 2]]
        verdict.remove_at(rows, (_COPY_IS_HIDDEN if kind % 2 else SHOWS_HIDDEN) + reason, evidence)
    return verdict
