"""Removes posts with no id, no author or no content."""

import numpy as np

from feedsieve.filters.engine.context import Context
from feedsieve.filters.engine.findings import Findings
from feedsieve.filters.facts.fields import TEXT_FIELDS
from feedsieve.filters.pre_scoring.not_filled_in import NotFilledIn
from feedsieve.schemas.columns.columns import Columns
from feedsieve.schemas.wire.post_rows import RowState

# No table can hold anything against such a post.
NO_ID = "its id is 0, which stands for no post"


class Unidentified(NotFilledIn):
    """Names the posts that no filter can judge."""

    def judge(self, context: Context, posts: Columns) -> Findings:
        yield np.logical_not(posts.tweet_id), NO_ID
        yield from super().judge(context, posts)
        yield np.logical_not(posts.author_id), "it has no author"


class CoreDataHydration(Unidentified):
    def judge(self, context: Context, posts: Columns) -> Findings:
        yield from super().judge(context, posts)
        has_content = posts.has_text(*TEXT_FIELDS) | np.logical_or(posts.column("has_media"), posts.quoted_tweet_id)
        if filled_in := context.candidates.filled_in:  # a stored repost need not have a copy of its original
            is_stored = filled_in.states.take(posts.rows) == RowState.STORED.value
            has_content |= np.logical_and(is_stored, posts.retweeted_tweet_id)
        yield ~has_content, "it has no text, no media and no quoted post"
