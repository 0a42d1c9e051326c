"""What vf, which runs after scoring, knows of the candidates that a post shows or replies to.

Those that pre-scoring removed are not in the later messages, so what they said travels in the request's notes.
"""

from operator import attrgetter

import numpy as np

from feedsieve.filters.facts.related import (
    ABOVE_FIELDS,
    AUTHOR_FIELDS,
    SHOWN_FIELDS,
    CandidateAuthors,
    authors_replied_to,
)
from feedsieve.filters.facts.shown import Showing, shown_ids, with_shown
from feedsieve.schemas import Batch, Id, Post, Request
from feedsieve.schemas.columns.idsets import among, first_rows
from feedsieve.schemas.model.records import Ids, Mask, Witness
from feedsieve.schemas.wire.plans import hashes_of

_NAMING_FIELDS = (*SHOWN_FIELDS, *ABOVE_FIELDS)
_MARKS = ("labels", "visibility_reason")
_witness_fields = attrgetter(*Witness._fields)


def note_witnesses(request: Request, kept: Batch) -> Batch:
    """Leaves the later stages their notes, and gives every candidate that those stages will know of."""
    candidates, shown, authors = kept.everything(), with_shown(kept), CandidateAuthors(request, kept)
    named = shown.ties(*_NAMING_FIELDS).ids
    is_above = among(candidates.tweet_id, named)
    is_above[shown.rows] = False
    above, removed = candidates.select(is_above), shown.select(np.arange(len(kept), len(shown)))

    # A candidate that says no more than who wrote it needs only its place among the authors.
    has_more = removed.has(*_MARKS, "in_network", *_NAMING_FIELDS, *AUTHOR_FIELDS[1:])
    has_more |= removed.author_id != authors.of(removed.tweet_id)
    rows = np.concatenate([removed.rows[has_more], above.rows[above.has(*_MARKS, "in_network")]])
    posts = candidates.select(np.sort(rows)).posts()
    named = np.concatenate([named, removed.tweet_id])
    request.notes["authors"] = authors.pairs(named[first_rows(named) == np.arange(len(named))])
    request.notes["labels"] = [(post.tweet_id, post.labels) for post in posts if post.labels]
    request.notes["witnesses"] = list(map(_as_witness, posts))
    return candidates.select(np.concatenate([shown.rows, above.rows]))


def _as_witness(post: Post) -> Witness:
    return Witness._make(_witness_fields(post))


class Surroundings:
    """The best posts of a request, with all that they answer for."""

    def __init__(self, request: Request, batch: Batch) -> None:
        self._request, self._batch = request, batch
        self._noted = request.notes.get("witnesses", [])
        self._noted_ids = hashes_of([one.tweet_id for one in self._noted])
        self._showing = Showing(batch.everything(), self._noted)
        self._shown, self._shown_noted = self._shown_by(batch)

        self.post_ids = self._shown.ids_in("tweet_id", *_NAMING_FIELDS)
        self.post_ids.update(one for post in self._shown_noted for one in _posts_named(post))
        self._post_hashes = hashes_of(list(self.post_ids))
        self.authors = dict(CandidateAuthors(request, batch).pairs(self._post_hashes))
        self.author_ids = self._shown.ids_in(*AUTHOR_FIELDS) | set(self.authors.values())
        self.author_ids.update(one for post in self._shown_noted for one in _authors_named(post))

    def _shown_by(self, posts: Batch) -> tuple[Batch, list[Witness]]:
        showing = self._showing
        is_shown = showing.shown_by(posts.tweet_id, np.concatenate([self._noted_ids, showing.ids]))
        noted = [self._noted[at] for at in is_shown[: len(self._noted)].nonzero()[0].tolist()]
        return showing.candidates.select(is_shown[len(self._noted) :]), noted

    def near(self, labelled: list[Id]) -> Mask:
        """Which posts have, show or reply to anything marked. Most do not, and need no judging one by one."""
        candidates, shown, notes = self._showing.candidates, self._shown, self._request.notes
        marked: set[Id] = {*labelled, *(one for one, _ in notes.get("labels", ()))}
        marked.update(one.tweet_id for one in self._noted if one.visibility_reason)
        marked.update(candidates.select(candidates.has(*_MARKS) & among(candidates.tweet_id, self._post_hashes)).ids())
        marked.update(post for post, author in self.authors.items() if author in marked)
        ties = shown.ties("tweet_id", *_NAMING_FIELDS, *AUTHOR_FIELDS).plus(authors_replied_to(self._request, shown))
        touched = shown.tweet_id[ties.rows[among(ties.ids, hashes_of(list(marked)))]]
        noted = [one for one in self._shown_noted if not marked.isdisjoint([*_posts_named(one), *_authors_named(one)])]
        touched = np.concatenate([touched, hashes_of([one.tweet_id for one in noted])])
        return self._showing.nearest_among(touched, self._batch.tweet_id) >= 0

    def said_of(self, judged: Batch) -> tuple[dict[Id, list[Witness]], dict[Id, tuple[str, ...]]]:
        """By id: the copies of each candidate that these posts answer for, and the labels of all its copies."""
        shown, noted = self._shown_by(judged)
        named: Ids = hashes_of([one for post in noted for one in _posts_named(post)])
        named = np.concatenate([named, shown.ties("tweet_id", *_NAMING_FIELDS).ids])
        posts = self._showing.candidates.select(among(self._showing.ids, named)).posts()
        copies: dict[Id, list[Witness]] = {}
        for witness in [*map(_as_witness, posts), *self._noted]:
            copies.setdefault(witness.tweet_id, []).append(witness)
        labels: dict[Id, list[str]] = {}
        for tweet_id, names in [*((one.tweet_id, one.labels) for one in posts), *self._request.notes.get("labels", ())]:
            labels.setdefault(tweet_id, []).extend(names or ())
        return copies, {tweet_id: tuple(dict.fromkeys(names)) for tweet_id, names in labels.items()}


def _posts_named(post: Witness) -> list[Id]:
    return [one for one in (post.tweet_id, *shown_ids(post), post.in_reply_to_tweet_id, *(post.ancestors or ())) if one]


def _authors_named(post: Witness) -> list[Id]:
    single = post.author_id, post.retweeted_user_id, post.quoted_user_id, post.in_reply_to_user_id
    return [one for one in (*single, *(post.ancestor_user_ids or ())) if one]
