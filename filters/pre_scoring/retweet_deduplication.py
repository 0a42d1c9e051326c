"""Removes a repost whose original, or another repost of it, came earlier."""

from typing import NamedTuple

import numpy as np

from feedsieve.config.rules import RetweetSettings
from feedsieve.filters.engine.context import Context
from feedsieve.filters.engine.findings import Findings
from feedsieve.filters.engine.queries import Labels
from feedsieve.filters.engine.roles import Hydrator, LookupFilter
from feedsieve.filters.pre_scoring.author_socialgraph import hidden_authors
from feedsieve.schemas.columns.columns import Columns
from feedsieve.schemas.columns.idsets import among, index_in, repeats
from feedsieve.schemas.columns.rows import pick
from feedsieve.schemas.model.records import ZERO, Ids, Mask
from feedsieve.schemas.wire.plans import hashes_of

_POSTS, _AUTHORS = ("tweet_id", "retweeted_tweet_id"), ("author_id", "retweeted_user_id")


class Copies(NamedTuple):
    """The posts that show the same as another."""

    rows: Ids
    shows: Ids
    may_go: Mask  # a later filter may well remove it, so it must not take the others with it


class RetweetDeduplication(LookupFilter[Copies | None]):
    spares_repeated_page = True

    def __init__(self, settings: RetweetSettings) -> None:
        self._one_copy = settings.one_copy

    def judge(self, context: Context, posts: Columns, copies: Copies | None) -> Findings:
        if copies:
            rows, shows, may_go = copies
            first = rows[found := index_in(shows, shows * ~may_go)]
            is_later, is_repost = (found >= ZERO) & (first < rows), posts.retweeted_tweet_id.astype(np.bool_)
            later, first = pick(rows, is_later), pick(first, is_later)
            goes = is_repost[later]
            yield pick(later, goes), "it reposts what post {} already shows", posts.tweet_id[first[goes]]
            if self._one_copy:
                goes = is_repost[first]
                yield pick(later, goes), "its repost {} came earlier", posts.tweet_id[first[goes]]


class FindCopies(Hydrator[Copies | None]):
    def __init__(self, reads_labels: bool) -> None:
        self._reads_labels = reads_labels

    async def hydrate(self, context: Context, posts: Columns) -> Copies | None:
        rows, originals = posts.alive.nonzero()[0], posts.retweeted_tweet_id
        shows = pick(np.where(originals, originals, posts.tweet_id), rows)
        if not len(repeated := pick(shows, repeats(shows))):
            return None
        is_copy = among(shows, repeated)
        rows, shows = pick(rows, is_copy), pick(shows, is_copy)
        copies, candidates = posts.select(rows), context.candidates
        marked = pick(candidates.ids, posts.has_text("labels") | posts.has("visibility_reason"))
        may_go = candidates.nearest_among(marked, copies.tweet_id) >= ZERO
        for listed in hidden_authors(context.request).values():
            may_go |= among(copies.author_id, listed)
        if self._reads_labels:
            # The labels only improve a choice that vf checks later, so rows that may be missing are no failure.
            earlier = copies.select(repeats(shows[::-1].copy())[::-1].copy())
            if stored := await context.ask(
                Labels(earlier.ids_in(*_POSTS), earlier.ids_in(*_AUTHORS)), may_be_stale=True
            ):
                for kind, fields in (("post", _POSTS), ("author", _AUTHORS)):
                    labelled = hashes_of([one for (of, one), labels in stored.items() if labels and of == kind])
                    may_go[copies.ties(*fields).among(labelled)[0]] = True
        return Copies(rows, shows, may_go)
