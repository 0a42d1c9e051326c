"""Records a page of a scroll, and says whether another follows."""

import numpy as np

from feedsieve.filters.engine.base import Asking
from feedsieve.filters.engine.chain import Step
from feedsieve.filters.engine.queries import ScrollPage
from feedsieve.filters.engine.verdict import Verdict
from feedsieve.filters.pre_scoring.earlier_in_scroll import ScrollFilter
from feedsieve.schemas import Batch, Request
from feedsieve.schemas.model.cursors import cursor_after
from feedsieve.schemas.model.records import FilterCount

_FOR_ROOM = ("top_k", "author_cap", "feed_size")


class RecordScroll(ScrollFilter):
    def ask(self, request: Request, batch: Batch) -> Asking:
        yield ScrollPage(batch.tweet_id, np.unique(self.not_twice(request, batch).ids), request.notes.get("depth", 0))
        return Verdict(batch)


def depth_of(funnel: list[FilterCount], steps: list[Step]) -> int:
    """How many of the best posts went after scoring, and not for want of room."""
    counts = [*funnel, *(step.counts for step in steps)]
    ranked = next(at for at, count in enumerate(counts) if count["filter"] == "top_k")
    return sum(count["removed"] for count in counts[ranked:] if count["filter"] not in _FOR_ROOM)


def next_cursor(request: Request, page: Batch, funnel: list[FilterCount], is_lost: bool) -> str | None:
    """A scroll goes on while some post was left out only for want of room, or of data.

    A page is asked for again if an outage emptied it, or if it `is_lost`: the scroll was neither read nor written.
    """
    has_withheld = request.notes.get("has_withheld", False)
    if request.cursor is None or not (len(page) or has_withheld):
        return None
    if not (has_withheld or any(count["removed"] for count in funnel if count["filter"] in _FOR_ROOM)):
        return None
    return cursor_after(request, None if is_lost or not len(page) else page.tweet_id)
