"""Checks again and records the page in one atomic step, so that two pages in flight share no post."""

import numpy as np

from feedsieve.config.rules import Selection
from feedsieve.filters.engine.context import Context
from feedsieve.filters.engine.findings import Findings
from feedsieve.filters.engine.queries import Claim
from feedsieve.filters.engine.roles import Effect
from feedsieve.filters.engine.steps import Step
from feedsieve.filters.selectors.feed_size import page_size
from feedsieve.schemas import Request
from feedsieve.schemas.columns.columns import Columns


class RecordServed(Effect):
    def __init__(self, first_check: Step, selection: Selection) -> None:
        """`first_check` is previously_served_posts."""
        self._first_check = first_check
        self._selection = selection

    def applies_to(self, request: Request) -> bool:
        # A page whose own check is flagged off is still recorded, for the pages after it.
        return (self._first_check.settings.enabled or self._first_check.is_on(request)) and request.cursor is None

    async def write(self, context: Context, posts: Columns) -> Findings:
        request, first = context.request, self._first_check
        recheck = first.is_on(request) and first.work.applies_to(request) and not first.settings.shadow
        size = page_size(request, self._selection)
        claim = Claim(posts.tweet_id, posts.retweeted_tweet_id, posts.in_reply_to_tweet_id, size, recheck)
        passed_over = await context.ask(claim) if len(posts) else None
        return [(np.array(passed_over), "another page took it while this one was being scored")] if passed_over else []
