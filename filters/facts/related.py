"""What a post is tied to: its original, its thread, and the authors that it replies to."""

import numpy as np

from feedsieve.filters.engine.verdict import Verdict
from feedsieve.schemas import Batch, Id, Request, id_hash
from feedsieve.schemas.columns.batch import Ties
from feedsieve.schemas.columns.idsets import among, index_in
from feedsieve.schemas.model.records import Ids, Mask
from feedsieve.schemas.wire.plans import hashes_of

THREAD_FIELDS = ("tweet_id", "retweeted_tweet_id", "in_reply_to_tweet_id", "ancestors", "conversation_id")
ABOVE_FIELDS = ("in_reply_to_tweet_id", "ancestors")
SHOWN_FIELDS = ("retweeted_tweet_id", "quoted_tweet_id")
AUTHOR_FIELDS = ("author_id", "retweeted_user_id", "quoted_user_id", "in_reply_to_user_id", "ancestor_user_ids")

_AUTHOR_FIELD_OF = {
    "retweeted_tweet_id": "retweeted_user_id",
    "quoted_tweet_id": "quoted_user_id",
    "in_reply_to_tweet_id": "in_reply_to_user_id",
}


class CandidateAuthors:
    """The authors of the request's candidates, by post. The first copy of a post that names one counts."""

    def __init__(self, request: Request, batch: Batch) -> None:
        self._candidates = candidates = batch.everything()
        self._noted = request.notes.get("authors", ())
        self._authors = candidates.author_id
        self._posts = np.where(self._authors, candidates.tweet_id, 0)
        if self._noted:
            posts, authors = (hashes_of(ids) for ids in zip(*self._noted, strict=True))
            self._posts, self._authors = np.concatenate([posts, self._posts]), np.concatenate([authors, self._authors])

    def of(self, posts: Ids) -> Ids:
        """The author of each post, or 0."""
        found = index_in(posts, self._posts)
        return np.where(found < 0, 0, self._authors[found])

    def pairs(self, posts: Ids) -> list[tuple[Id, Id]]:
        """Each post with its author, as they were given. A post whose author is not known is left out."""
        found = index_in(posts, self._posts)
        places, noted = found[found >= 0].tolist(), self._noted
        named = self._candidates.select(found[found >= len(noted)] - len(noted))
        others = zip(named.plain_ids(), named.plain_ids("author_id"), strict=True)
        return [noted[place] if place < len(noted) else next(others) for place in places]


def fill_in_authors(request: Request, candidates: Batch) -> None:
    """A post that does not name the author of its original, quoted post or parent takes it from that candidate."""
    authors = None
    for post_field, user_field in _AUTHOR_FIELD_OF.items():
        if not candidates.uses(post_field):
            continue
        named = getattr(candidates, post_field)
        lacking = ((named != 0) & (getattr(candidates, user_field) == 0)).nonzero()[0]
        if len(lacking):
            authors = authors or CandidateAuthors(request, candidates)
            if len(lacking := lacking[authors.of(named[lacking]) != 0]):
                candidates.select(lacking).fill(user_field, [author for _, author in authors.pairs(named[lacking])])


def authors_replied_to(request: Request, batch: Batch) -> Ties:
    """Those that a reply names, and the authors of its parent and ancestors where those were candidates."""
    named, above = batch.ties("in_reply_to_user_id", "ancestor_user_ids"), batch.ties(*ABOVE_FIELDS)
    if not len(above.ids):
        return named
    authors = CandidateAuthors(request, batch).of(above.ids)
    return named.plus(Ties(above.rows[authors != 0], authors[authors != 0]))


def is_in_network(request: Request, batch: Batch) -> Mask:
    followed = among(batch.author_id, request.user_features.followed_user_ids)
    return np.where(batch.has("in_network"), batch.is_true("in_network"), followed)


def is_viewers_own(request: Request, batch: Batch) -> Mask:
    viewer = id_hash(request.user_id)
    return np.asarray(batch.author_id == viewer) if viewer else np.zeros(len(batch), np.bool_)


def related_ids(batch: Batch) -> Ids:
    """A post's own id, its original's and its parent's."""
    return np.concatenate([batch.tweet_id, batch.retweeted_tweet_id, batch.in_reply_to_tweet_id])


def remove_related(batch: Batch, ids: Ids, found: Mask, what_happened: str) -> Verdict:
    """`found` is a mask over `ids`, which is related_ids(batch)."""
    own, original, parent = found.reshape(3, -1)
    _, original_ids, parent_ids = ids.reshape(3, -1)
    return (
        Verdict(batch)
        .remove(own, f"it {what_happened}")
        .remove(original, f"its original, {{}}, {what_happened}", original_ids)
        .remove(parent, f"its parent, {{}}, {what_happened}", parent_ids)
    )
