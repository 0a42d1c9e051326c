"""What a request's candidates say of one another. Every candidate counts, also one that a filter has removed.

A post answers for what it shows: its original, its quoted post, and all that those show. It also answers for every
other copy of its id.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from feedsieve.filters.facts.fields import ABOVE_AUTHOR_FIELDS, ABOVE_FIELDS, SHOWN_FIELDS
from feedsieve.filters.facts.filled_in import FilledIn
from feedsieve.filters.facts.reasons import prefixed
from feedsieve.schemas import Id
from feedsieve.schemas.columns.columns import Columns, Ties
from feedsieve.schemas.columns.idsets import among, index_in, nearest_roots, repeats
from feedsieve.schemas.columns.rows import pick, split
from feedsieve.schemas.model.records import ZERO, Ids, Mask, VisibilityReason
from feedsieve.schemas.wire.plans import hashes_of

SHOWS_HIDDEN = "it shows a hidden post: "
_COPY_IS_HIDDEN = "another copy of it is hidden: "
_NOBODY = np.zeros(1, np.int64)
_NAMING = ("retweeted_tweet_id", "quoted_tweet_id", "in_reply_to_tweet_id")
_AUTHOR_OF = ("retweeted_user_id", "quoted_user_id", "in_reply_to_user_id")


class Witness(NamedTuple):
    """What vf needs of a candidate, apart from its labels."""

    tweet_id: Id
    author_id: Id | None
    in_network: bool | None
    visibility_reason: VisibilityReason | None
    retweeted_tweet_id: Id | None
    retweeted_user_id: Id | None
    quoted_tweet_id: Id | None
    quoted_user_id: Id | None
    in_reply_to_tweet_id: Id | None
    in_reply_to_user_id: Id | None
    ancestors: Sequence[Id] | None
    ancestor_user_ids: Sequence[Id] | None

    def shown_ids(self) -> list[Id]:
        return [one for one in (self.retweeted_tweet_id, self.quoted_tweet_id) if one]

    def post_ids(self) -> list[Id]:
        """Its own, and those of all that it shows or replies to."""
        named = self.tweet_id, *self.shown_ids(), self.in_reply_to_tweet_id, *(self.ancestors or ())
        return [one for one in named if one]


class Candidates:
    """`posts` are those in the message. Of any that an earlier stage left out there are `authors` and `witnesses`."""

    def __init__(
        self,
        posts: Columns,
        authors: Sequence[tuple[Id, Id]] = (),
        witnesses: Sequence[Witness] = (),
        filled_in: FilledIn | None = None,
    ) -> None:
        self.posts, self.ids, self.witnesses, self.filled_in = posts, posts.tweet_id, witnesses, filled_in
        self._absent_authors = authors
        self._authorship: tuple[Ids, Ids] | None = None
        self._edges: tuple[Ids, Ids] | None = None
        self._answered_for: Mask | None = None

    def authors_of(self, posts: Ids) -> Ids:
        """The author of each post, or 0. The first copy of a post that names an author counts."""
        known, authors = self._authors()
        return pick(authors, index_in(posts, known))

    def with_authors(self, posts: Ids) -> list[tuple[Id, Id]]:
        """Each post with its author, as they were given. A post whose author is not known is left out."""
        found, absent = index_in(posts, self._authors()[0]), self._absent_authors
        if not absent:
            named = self.posts.select(pick(found, found >= ZERO))
            return list(zip(named.plain_ids(), named.plain_ids("author_id"), strict=True))
        places = [place for place in found.tolist() if place >= 0]
        named = self.posts.select(np.array([place - len(absent) for place in places if place >= len(absent)], np.int64))
        present = zip(named.plain_ids(), named.plain_ids("author_id"), strict=True)
        return [absent[place] if place < len(absent) else next(present) for place in places]

    def _authors(self) -> tuple[Ids, Ids]:
        """The posts that name an author, and those authors. After them is a 0, for a post that is not found."""
        if self._authorship is None:
            posts = [self.ids * self.posts.author_id.astype(np.bool_)]
            authors = [self.posts.author_id, _NOBODY]
            if self._absent_authors:
                absent = hashes_of([one for pair in self._absent_authors for one in pair])
                posts, authors = [absent[::2], *posts], [absent[1::2], *authors]
            self._authorship = np.concatenate(posts), np.concatenate(authors)
        return self._authorship

    def fill_in_authors(self) -> None:
        """A post that does not name the author of its original, quoted post or parent takes it from that candidate."""
        rows, named, fields = self.posts.ties(*_NAMING)
        for field, own, ids in split(fields, rows, named, self.authors_of(named).astype(np.bool_)):
            if len(lacking := (getattr(self.posts, _AUTHOR_OF[field])[own] == 0).nonzero()[0]):
                self.posts.fill(own[lacking], _AUTHOR_OF[field], [one for _, one in self.with_authors(ids[lacking])])

    def authors_replied_to(self, posts: Columns, which: Mask | None = None) -> Ties:
        """The authors that a reply names, and those of its parent and ancestors where those were candidates."""
        named, above = posts.ties(*ABOVE_AUTHOR_FIELDS, under=which), posts.ties(*ABOVE_FIELDS, under=which)
        return named.plus(Ties(above.rows, self.authors_of(above.ids), above.fields)) if len(above.ids) else named

    def shown_by(self, posts: Ids, ids: Ids) -> Mask:
        """Which of `ids` are one of these posts, or are shown by one."""
        return nearest_roots(ids, posts, *self._showing()) >= ZERO

    def nearest_among(self, posts: Ids, ids: Ids) -> Ids:
        """For each of `ids`, the index of the nearest of these posts that it is or shows, or -1."""
        showing, shown = self._showing()
        return nearest_roots(ids, posts, shown, showing)

    def _showing(self) -> tuple[Ids, Ids]:
        """Each post that shows another, and that other."""
        if self._edges is None:
            rows, shown, _ = self.posts.ties(*SHOWN_FIELDS)
            self._edges = pick(self.ids, rows), shown
            if pairs := [end for one in self.witnesses for to in one.shown_ids() for end in (one.tweet_id, to)]:
                ends = hashes_of(pairs)
                self._edges = np.concatenate([self._edges[0], ends[::2]]), np.concatenate([shown, ends[1::2]])
        return self._edges

    def with_shown(self, alive: Mask) -> Mask:
        """These posts, and the other candidates that one of them may have to answer for."""
        return alive | self.answered_for()

    def answered_for(self) -> Mask:
        """Which of `posts` are shown by a candidate, or have another copy."""
        if self._answered_for is None:
            ids = self.ids
            self._answered_for = among(ids, np.concatenate([self._showing()[1], pick(ids, repeats(ids))]))
        return self._answered_for

    def heirs_of(self, hidden: list[tuple[Ids, str, Ids | None]], alive: Mask) -> Iterator[tuple[Ids, str, Ids | None]]:
        """For groups of hidden posts, the groups of the living posts that answer for them."""
        ids = pick(self.ids, np.concatenate([rows for rows, _, _ in hidden]))
        nearest = self.nearest_among(ids, pick(self.ids, alive))
        if not len(heirs := (nearest >= ZERO).nonzero()[0]):
            return
        causes = [
            (reason, one)
            for rows, reason, evidence in hidden
            for one in ([None] * len(rows) if evidence is None else evidence.tolist())
        ]
        rows, hidden_ids = alive.nonzero()[0][heirs], set(ids.tolist())
        groups: dict[str, list[tuple[int, int | None]]] = {}
        for row, own_id, root in zip(rows.tolist(), self.ids[rows].tolist(), nearest[heirs].tolist(), strict=True):
            reason, evidence = causes[root]
            reason = prefixed(_COPY_IS_HIDDEN if own_id in hidden_ids else SHOWS_HIDDEN, reason)
            groups.setdefault(reason, []).append((row, evidence))
        for reason, pairs in groups.items():
            own, values = zip(*pairs, strict=True)
            yield np.array(own), reason, None if values[0] is None else np.array(values)
