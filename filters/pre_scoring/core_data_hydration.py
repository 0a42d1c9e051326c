"""Removes posts with no id, no author or no content."""

import numpy as np

from feedsieve.filters.engine.context import Context
from feedsieve.filters.engine.findings import Findings
from feedsieve.filters.engine.roles import MaskFilter
from feedsieve.filters.facts.fields import TEXT_FIELDS
from feedsieve.schemas.columns.columns import Columns

# No table can hold anything against such a post.
NO_ID = "its id is 0, which stands for no post"


class CoreDataHydration(MaskFilter):
    def judge(self, context: Context, posts: Columns) -> Findings:
        yield np.logical_not(posts.tweet_id), NO_ID
        yield np.logical_not(posts.author_id), "it has no author"
        has_content = posts.has_text(*TEXT_FIELDS) | np.logical_or(posts.column("has_media"), posts.quoted_tweet_id)
        yield ~has_content, "it has no text, no media and no quoted post"
