"""Records a page of a scroll, and says whether another follows."""

import numpy as np

from feedsieve.filters.machinery.base import Asking
from feedsieve.filters.machinery.queries import ScrollPage
from feedsieve.filters.machinery.verdict import Verdict
from feedsieve.filters.pre_scoring.earlier_in_scroll import ScrollFilter
from feedsieve.schemas import Batch, Request
from feedsieve.schemas.cursors import cursor_after
from feedsieve.schemas.records import FilterCount


class RecordScroll(ScrollFilter):
    def ask(self, request: Request, batch: Batch) -> Asking:
        yield ScrollPage(batch.tweet_id, np.unique(self.not_twice(request, batch).ids), request.notes.get("depth", 0))
        return Verdict(batch)


def next_cursor(request: Request, page: Batch, funnel: list[FilterCount]) -> str | None:
    """A scroll goes on while some post was left out only for want of room."""
    more = any(count["removed"] for count in funnel if count["filter"] in ("top_k", "author_cap", "feed_size"))
    return cursor_after(request, page.tweet_id) if request.cursor is not None and more and len(page) else None
