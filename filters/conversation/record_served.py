"""Checks again and records the page in one atomic step, so that two pages in flight share no post."""

import numpy as np

from feedsieve.config.rules import FilterSettings, Selection, ServedSettings
from feedsieve.filters.conversation.feed_size import page_size
from feedsieve.filters.engine.base import Asking, LookupFilter
from feedsieve.filters.engine.chain import Link
from feedsieve.filters.engine.queries import Claim
from feedsieve.filters.engine.verdict import Verdict
from feedsieve.filters.pre_scoring.previously_served_posts import NAME, PreviouslyServedPosts
from feedsieve.schemas import Batch, Request


class RecordServed(LookupFilter):
    def __init__(self, settings: ServedSettings, selection: Selection) -> None:
        self._first_check = Link(NAME, PreviouslyServedPosts(settings), settings)
        self._selection = selection

    def link(self) -> Link:
        on_error = "keep" if self._first_check.settings.shadow else self._first_check.settings.on_error
        return Link(NAME, self, FilterSettings(on_error=on_error, allow_flag_off=False), is_recheck=True)

    def applies_to(self, request: Request) -> bool:
        # A page whose own check is flagged off is still recorded, for the pages after it.
        return (self._first_check.settings.enabled or self._first_check.is_on(request)) and request.cursor is None

    def ask(self, request: Request, batch: Batch) -> Asking:
        first = self._first_check
        recheck = first.is_on(request) and first.filter.applies_to(request) and not first.settings.shadow
        size = page_size(request, self._selection)
        passed_over = yield Claim(batch.tweet_id, batch.retweeted_tweet_id, batch.in_reply_to_tweet_id, size, recheck)
        taken = np.zeros(len(batch), np.bool_)
        taken[passed_over or []] = True
        return Verdict(batch).remove(taken, "another page took it while this one was being scored")
