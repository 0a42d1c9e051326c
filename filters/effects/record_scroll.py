"""Records a page of a scroll, and says whether another follows."""

from collections.abc import Sequence

import numpy as np

from feedsieve.filters.engine.context import Context
from feedsieve.filters.engine.findings import Findings
from feedsieve.filters.engine.queries import ScrollPage
from feedsieve.filters.engine.roles import Effect
from feedsieve.filters.engine.steps import Step
from feedsieve.filters.pre_scoring.earlier_in_scroll import once_in_a_scroll
from feedsieve.schemas import Request
from feedsieve.schemas.columns.columns import Columns
from feedsieve.schemas.model.cursors import cursor_after


class RecordScroll(Effect):
    def __init__(self, first_check: Step, dedup_conversation: Step, making_room: Sequence[Step]) -> None:
        """`first_check` reads the scroll. `making_room` starts with the first selector."""
        self._first_check, self._dedup = first_check, dedup_conversation
        self._for_room = [step.name for step in making_room]

    def applies_to(self, request: Request) -> bool:
        return request.cursor is not None

    async def write(self, context: Context, posts: Columns) -> Findings:
        """A scroll goes on while some post was left out only for want of room, or of data."""
        request, funnel, has_withheld = context.request, context.funnel, context.carried.has_withheld
        if len(posts):
            ranked = next(at for at, count in enumerate(funnel) if count["filter"] == self._for_room[0])
            depth = sum(count["removed"] for count in funnel[ranked:] if count["filter"] not in self._for_room)
            thread_ids = np.unique(once_in_a_scroll(self._dedup, request, posts).ids)
            await context.ask(ScrollPage(posts.tweet_id, thread_ids, depth))
        lacked_room = any(count["removed"] for count in funnel if count["filter"] in self._for_room)
        if has_withheld or (len(posts) and lacked_room):
            # A page is asked for again if an outage emptied it, or if the scroll was neither read nor written.
            is_lost = context.failure and self._first_check.name in context.degraded
            context.next_cursor = cursor_after(request, None if is_lost or not len(posts) else posts.tweet_id)
        return ()
