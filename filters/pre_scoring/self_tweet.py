"""Removes the viewer's own posts."""

from feedsieve.filters.engine.context import Context
from feedsieve.filters.engine.findings import Findings
from feedsieve.filters.engine.roles import MaskFilter
from feedsieve.filters.facts.fields import is_viewers_own
from feedsieve.schemas.columns.columns import Columns


class SelfTweet(MaskFilter):
    def judge(self, context: Context, posts: Columns) -> Findings:
        yield is_viewers_own(context.request, posts), "the viewer wrote it"
