"""The fields that tie a post to other posts and to people, and what follows from them for the viewer."""

import numpy as np

from feedsieve.schemas import Request, id_hash
from feedsieve.schemas.columns.columns import Columns
from feedsieve.schemas.columns.idsets import among
from feedsieve.schemas.model.records import Mask

RELATED_FIELDS = ("tweet_id", "retweeted_tweet_id", "in_reply_to_tweet_id")
THREAD_FIELDS = (*RELATED_FIELDS, "ancestors", "conversation_id")
SHOWN_FIELDS = ("retweeted_tweet_id", "quoted_tweet_id")
ABOVE_FIELDS = ("in_reply_to_tweet_id", "ancestors")
SHOWN_AUTHOR_FIELDS = ("author_id", "retweeted_user_id", "quoted_user_id")
ABOVE_AUTHOR_FIELDS = ("in_reply_to_user_id", "ancestor_user_ids")
TEXT_FIELDS = ("text", "quoted_text", "other_texts")
MARK_FIELDS = ("labels", "visibility_reason")


def is_in_network(request: Request, posts: Columns) -> Mask:
    followed = among(posts.author_id, request.user_features.followed_user_ids)
    if not posts.uses("in_network"):
        return followed
    return np.where(posts.has("in_network"), posts.is_true("in_network"), followed)


def is_viewers_own(request: Request, posts: Columns) -> Mask:
    viewer = id_hash(request.user_id)
    return posts.author_id == viewer if viewer else np.zeros(len(posts), np.bool_)
