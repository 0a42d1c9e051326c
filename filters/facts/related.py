"""What a post is tied to: its original, its thread, and the authors that it replies to."""

import numpy as np

from feedsieve.filters.machinery.verdict import Verdict
from feedsieve.schemas import Batch, Id, Request, id_hash
from feedsieve.schemas.batch import Ties
from feedsieve.schemas.idsets import among, index_in
from feedsieve.schemas.plans import hashes_of
from feedsieve.schemas.records import Ids, Mask

THREAD_FIELDS = ("tweet_id", "retweeted_tweet_id", "in_reply_to_tweet_id", "ancestors", "conversation_id")
ABOVE_FIELDS = ("in_reply_to_tweet_id", "ancestors")
SHOWN_FIELDS = ("retweeted_tweet_id", "quoted_tweet_id", *ABOVE_FIELDS)


def authors_replied_to(request: Request, batch: Batch) -> Ties:
    """Those that a reply names, and the authors of its parent and ancestors where those were candidates."""
    named, above = batch.ties("in_reply_to_user_id", "ancestor_user_ids"), batch.ties(*ABOVE_FIELDS)
    if not len(above.ids):
        return named
    if noted := request.notes.get("authors"):
        posts, authors = (hashes_of(list(ids)) for ids in zip(*noted, strict=True))
    else:
        posts, authors = _posts_with_authors(batch)
    found = index_in(above.ids, posts)
    return named.plus(Ties(above.rows[found >= 0], authors[found[found >= 0]]))


def authors_above(batch: Batch) -> list[tuple[Id, Id]]:
    """Each candidate that a post replies to, with its author: a note for the stages that no longer have them all."""
    if not len(above := batch.ties(*ABOVE_FIELDS).ids):
        return []
    found = index_in(above, _posts_with_authors(batch)[0])
    parents = batch.everything().select(np.fromiter(dict.fromkeys(found[found >= 0].tolist()), np.int64))
    return list(zip(parents.plain_ids(), parents.plain_ids("author_id"), strict=True))


def _posts_with_authors(batch: Batch) -> tuple[Ids, Ids]:
    candidates = batch.everything()
    authors = candidates.author_id
    return np.where(authors, candidates.tweet_id, 0), authors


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
