"""previously_served_posts for a request with a cursor: keeps a scroll's earlier posts and threads off its next page."""

import numpy as np

from feedsieve.filters.engine.context import Context
from feedsieve.filters.engine.findings import Findings
from feedsieve.filters.engine.queries import Scroll, Scrolled
from feedsieve.filters.engine.roles import Hydrator, LookupFilter
from feedsieve.filters.engine.steps import Step
from feedsieve.filters.facts.fields import THREAD_FIELDS
from feedsieve.schemas import Request
from feedsieve.schemas.columns.columns import Columns, Ties


class EarlierInScroll(LookupFilter[Scroll | None]):
    needs_selection = True

    def __init__(self, dedup_conversation: Step, is_by_time: bool) -> None:
        self._dedup, self._is_by_time = dedup_conversation, is_by_time

    def applies_to(self, request: Request) -> bool:
        return request.cursor is not None

    def judge(self, context: Context, posts: Columns, scroll: Scroll | None) -> Findings:
        request = context.request
        shown = np.concatenate([request.served_ids, scroll.shown]) if scroll else request.served_ids
        found = once_in_a_scroll(self._dedup, request, posts).first_among(shown, len(posts))
        yield (found != 0) & (found == posts.tweet_id), "it, or its thread, was on an earlier page"
        yield found != 0, "post {}, or its thread, was on an earlier page", found
        if self._is_by_time and (cut_off_ms := context.carried.cut_off_ms) is not None:
            times, has_time = posts.posted_at()
            yield has_time & (times > cut_off_ms), "it is newer than the scroll's first page, and waits for a refresh"


class ReadScroll(Hydrator[Scroll | None]):
    viewer_query = Scrolled()

    async def hydrate(self, context: Context, posts: Columns) -> Scroll | None:
        scroll = await context.ask(Scrolled())
        context.lacks_data = bool(scroll and scroll.has_expired)
        return scroll


def once_in_a_scroll(dedup_conversation: Step, request: Request, posts: Columns) -> Ties:
    """The ids that may not come twice. Where a page may hold several posts of a thread, so may a scroll."""
    by_thread = dedup_conversation.is_on(request) and not dedup_conversation.settings.shadow
    return posts.ties(*(THREAD_FIELDS if by_thread else ("tweet_id", "retweeted_tweet_id")))
