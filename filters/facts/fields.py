"""The fields that tie a post to other posts and to people, and what follows from them for the viewer."""

import numpy as np

from feedsieve.schemas import Request, id_hash
from feedsieve.schemas.columns.columns import Columns
from feedsieve.schemas.columns.idsets import among
from feedsieve.schemas.model.records import Ids, Mask

RELATED_FIELDS = ("tweet_id", "retweeted_tweet_id", "in_reply_to_tweet_id")
THREAD_FIELDS = (*RELATED_FIELDS, "ancestors", "conversation_id")
SHOWN_FIELDS = ("retweeted_tweet_id", "quoted_tweet_id")
ABOVE_FIELDS = ("in_reply_to_tweet_id", "ancestors")
SHOWN_AUTHOR_FIELDS = ("author_id", "retweeted_user_id", "quoted_user_id")
ABOVE_AUTHOR_FIELDS = ("in_reply_to_user_id", "ancestor_user_ids")
TEXT_FIELDS = ("text", "quoted_text", "other_texts")
MARK_FIELDS = ("labels", "visibility_reason")


def is_in_network(request: Request, posts: Columns) -> Mask:
    """The viewer's own posts are, but their repost of a stranger's is not, or reposting would open any post."""
    found = among(posts.author_id, request.user_features.followed_user_ids)
    if posts.uses("in_network"):
        found = np.where(posts.has("in_network"), posts.is_true("in_network"), found)
    if np.count_nonzero(is_own := is_viewers_own(request, posts)):
        found |= is_own & (~is_repost(posts) | is_known(request, posts.retweeted_user_id))
    return found


def is_known(request: Request, user_ids: Ids) -> Mask:
    """Which of these are the viewer, or someone whom the viewer follows."""
    known = among(user_ids, request.user_features.followed_user_ids) | (user_ids == id_hash(request.user_id))
    return np.asarray(np.logical_and(known, user_ids))


def is_repost(posts: Columns) -> Mask:
    return np.logical_or(posts.retweeted_tweet_id, posts.retweeted_user_id)


def is_written_by_viewer(request: Request, posts: Columns) -> Mask:
    """A repost is not, since its fields are its original's."""
    is_own = is_viewers_own(request, posts)
    return is_own & ~is_repost(posts) if np.count_nonzero(is_own) else is_own


def is_viewers_own(request: Request, posts: Columns) -> Mask:
    viewer = id_hash(request.user_id)
    return posts.author_id == viewer if viewer else np.zeros(len(posts), np.bool_)
