"""Removes every later copy of a tweet id."""

from feedsieve.filters.engine.context import Context
from feedsieve.filters.engine.findings import Findings
from feedsieve.filters.engine.roles import MaskFilter
from feedsieve.schemas.columns.columns import Columns
from feedsieve.schemas.columns.idsets import repeats


class DropDuplicates(MaskFilter):
    needs_selection = True

    def judge(self, context: Context, posts: Columns) -> Findings:
        yield repeats(posts.tweet_id), "it is a later copy of the same id"
