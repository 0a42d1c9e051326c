"""Records a page of a scroll, and says whether another follows."""

from collections.abc import Sequence

import numpy as np

from feedsieve.filters.conversation.dedup_content import content_keys
from feedsieve.filters.engine.context import Context
from feedsieve.filters.engine.findings import Findings
from feedsieve.filters.engine.queries import ScrollPage
from feedsieve.filters.engine.roles import Effect
from feedsieve.filters.engine.steps import Step
from feedsieve.filters.pre_scoring.earlier_in_scroll import once_in_a_scroll
from feedsieve.schemas import Request
from feedsieve.schemas.columns.columns import Columns
from feedsieve.schemas.model.cursors import cursor_after
from feedsieve.schemas.model.records import Ids


class RecordScroll(Effect):
    def __init__(
        self,
        first_check: Step,
        dedup_conversation: Step,
        dedup_content: Step | None,
        making_room: Sequence[Step],
        is_by_time: bool,
    ) -> None:
        """`first_check` reads the scroll. `making_room` starts with the first selector."""
        self._first_check, self._by_thread, self._by_content = first_check, dedup_conversation, dedup_content
        self._for_room = [step.name for step in making_room]
        self._is_by_time = is_by_time

    def applies_to(self, request: Request) -> bool:
        return request.cursor is not None

    async def write(self, context: Context, posts: Columns) -> Findings:
        """A scroll goes on while some post was left out only for want of room or of data, or the app has more."""
        request, funnel, has_withheld = context.request, context.funnel, context.carried.has_withheld
        if is_a_page := bool(len(posts) or request.has_more):
            ranked = next(at for at, count in enumerate(funnel) if count["filter"] == self._for_room[0])
            depth = sum(count["removed"] for count in funnel[ranked:] if count["filter"] not in self._for_room)
            await context.ask(ScrollPage(posts.tweet_id, self._not_to_come_again(request, posts), depth))
        lacked_room = any(count["removed"] for count in funnel if count["filter"] in self._for_room)
        if request.has_more or has_withheld or (len(posts) and lacked_room):
            # A page is asked for again if an outage emptied it, or if the scroll was neither read nor written.
            is_lost = context.failure and self._first_check.name in context.degraded
            page = posts.tweet_id if is_a_page and not is_lost else None
            context.next_cursor = cursor_after(request, page, self._cut_off_ms(context, posts))
        return ()

    def _not_to_come_again(self, request: Request, posts: Columns) -> Ids:
        ids = once_in_a_scroll(self._by_thread, request, posts).ids
        if self._by_content and self._by_content.is_on(request):
            keys = content_keys(posts)
            ids = np.concatenate([ids, keys[keys != 0]])
        return np.unique(ids)

    def _cut_off_ms(self, context: Context, posts: Columns) -> int | None:
        """The first page sets it. A post from a clock that runs ahead must not let in all that is written meanwhile."""
        if context.carried.cut_off_ms is not None or not self._is_by_time:
            return context.carried.cut_off_ms
        (times, has_time), now = posts.posted_at(), context.request.requested_at_ms
        return min(int(times[has_time].max()), now) if has_time.any() else now
