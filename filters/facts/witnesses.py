"""What vf, which runs after scoring, knows of the candidates that a post shows or replies to.

A message to a later stage holds only the posts that are left, so what the others said travels beside them.
"""

from collections.abc import Sequence
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from feedsieve.filters.facts.candidates import Candidates, Witness
from feedsieve.filters.facts.fields import (
    ABOVE_AUTHOR_FIELDS,
    ABOVE_FIELDS,
    MARK_FIELDS,
    SHOWN_AUTHOR_FIELDS,
    SHOWN_FIELDS,
)
from feedsieve.schemas import Id, Post
from feedsieve.schemas.columns.columns import Columns
from feedsieve.schemas.columns.idsets import among, repeats
from feedsieve.schemas.columns.rows import pick
from feedsieve.schemas.model.records import NO_IDS, ZERO, Ids, Mask
from feedsieve.schemas.wire.plans import hashes_of

_NAMING_FIELDS = (*SHOWN_FIELDS, *ABOVE_FIELDS)
_AUTHOR_FIELDS = (*SHOWN_AUTHOR_FIELDS, *ABOVE_AUTHOR_FIELDS)
_witness_fields = attrgetter(*Witness._fields)


class Testimony(NamedTuple):
    """What a later stage must be told of the removed candidates that the kept ones show or reply to."""

    authors: list[tuple[Id, Id]]
    labels: list[tuple[Id, list[str]]]
    witnesses: list[Witness]
    known: Mask  # all the candidates that it will then know of


def testimony_for(candidates: Candidates, kept: Columns) -> Testimony:
    posts, ids = candidates.posts, candidates.ids
    is_shown = candidates.shown_by(kept.tweet_id, ids)
    named = posts.ties(*_NAMING_FIELDS, under=is_shown).ids
    is_known = among(ids, named) | is_shown
    is_removed = is_known.copy()
    is_removed[kept.rows] = False
    if filled_in := candidates.filled_in:  # a later stage reads the stored posts again
        is_removed &= filled_in.has_own_fields
        named = pick(named, among(named, pick(ids, filled_in.has_own_fields)))
    removed, is_shown = posts.select(is_removed), is_shown[is_removed]

    # A candidate that says no more than who wrote it needs only its place among the authors.
    names_others = removed.has(*_NAMING_FIELDS, *_AUTHOR_FIELDS[1:])
    names_others |= removed.author_id != candidates.authors_of(removed.tweet_id)
    told = removed.select(removed.has(*MARK_FIELDS, "in_network") | (names_others & is_shown)).posts()
    labels = [(post.tweet_id, list(post.labels)) for post in told if post.labels]
    named = np.concatenate([named, removed.tweet_id])
    authors = candidates.with_authors(pick(named, ~repeats(named)))
    return Testimony(authors, labels, list(map(_as_witness, told)), is_known)


def _as_witness(post: Post) -> Witness:
    return tuple.__new__(Witness, _witness_fields(post))


class Surroundings:
    """The best posts of a request, with all that they answer for. `labels` are of candidates that are left out."""

    def __init__(self, candidates: Candidates, labels: Sequence[tuple[Id, list[str]]], best: Columns) -> None:
        self._candidates, self._labels, self._best = candidates, labels, best
        witnesses = candidates.witnesses
        self._all_ids = candidates.ids
        if witnesses:
            self._all_ids = np.concatenate([hashes_of([one.tweet_id for one in witnesses]), candidates.ids])
        self._shown, self._shown_witnesses = shown, absent = self._shown_by(best)

        self.post_ids = shown.ids_in("tweet_id", *_NAMING_FIELDS)
        self.author_ids = shown.ids_in(*_AUTHOR_FIELDS)
        for witness in absent:
            self.post_ids.update(witness.post_ids())
            self.author_ids.update(_authors_named(witness))
        self.authors = dict(candidates.with_authors(hashes_of(list(self.post_ids))))
        self.author_ids.update(self.authors.values())

    def _shown_by(self, posts: Columns) -> tuple[Columns, list[Witness]]:
        candidates, witnesses = self._candidates, self._candidates.witnesses
        is_shown = candidates.shown_by(posts.tweet_id, self._all_ids)
        if not witnesses:
            return candidates.posts.select(is_shown), []
        absent = [witnesses[at] for at in is_shown[: len(witnesses)].nonzero()[0].tolist()]
        return candidates.posts.select(is_shown[len(witnesses) :]), absent

    def marked(self, labelled: list[Id]) -> set[Id]:
        """The posts and authors of which something is said. It may hold more, and the policy allows all others."""
        candidates = self._candidates
        marked = {*labelled, *candidates.posts.select(candidates.posts.has(*MARK_FIELDS)).plain_ids()}
        if labelled:
            marked.update([post for post, author in self.authors.items() if author in marked])
        if candidates.witnesses or self._labels:
            marked.update([one.tweet_id for one in candidates.witnesses if one.visibility_reason], dict(self._labels))
        return marked

    def near(self, marked: set[Id]) -> Ids:
        """The best posts that have, show or reply to anything marked. Most do not, and need no judging one by one."""
        if not (named_here := (marked & self.post_ids) | (marked & self.author_ids)):
            return NO_IDS
        candidates, shown, hashes = self._candidates, self._shown, hashes_of(list(named_here))
        rows, named, _ = shown.ties("tweet_id", *_NAMING_FIELDS, *_AUTHOR_FIELDS)
        touched = pick(shown.tweet_id, pick(rows, among(named, hashes)))
        if self._shown_witnesses:
            pairs = [(one.tweet_id, to) for one in self._shown_witnesses for to in one.post_ids() + _authors_named(one)]
            ends = hashes_of([end for pair in pairs for end in pair])
            touched = np.concatenate([touched, ends[::2][among(ends[1::2].copy(), hashes)]])
        return (candidates.nearest_among(touched, self._best.tweet_id) >= ZERO).nonzero()[0]

    def said_of(self, judged: Columns) -> tuple[dict[Id, list[Witness]], dict[Id, tuple[str, ...]]]:
        """By id: the copies of each candidate that these posts answer for, and the labels of all its copies."""
        candidates, (shown, absent) = self._candidates, self._shown_by(judged)
        named: Ids = shown.ties("tweet_id", *_NAMING_FIELDS).ids
        if absent:
            named = np.concatenate([named, hashes_of([one for post in absent for one in post.post_ids()])])
        posts = candidates.posts.select(among(candidates.ids, named)).posts()
        copies: dict[Id, list[Witness]] = {}
        for witness in [*map(_as_witness, posts), *candidates.witnesses]:
            copies.setdefault(witness.tweet_id, []).append(witness)
        labels: dict[Id, list[str]] = {}
        for tweet_id, names in [*[(one.tweet_id, one.labels) for one in posts if one.labels], *self._labels]:
            labels.setdefault(tweet_id, []).extend(names)
        return copies, {tweet_id: tuple(dict.fromkeys(names)) for tweet_id, names in labels.items()}


def _authors_named(post: Witness) -> list[Id]:
    single = post.author_id, post.retweeted_user_id, post.quoted_user_id, post.in_reply_to_user_id
    return [one for one in (*single, *(post.ancestor_user_ids or ())) if one]
