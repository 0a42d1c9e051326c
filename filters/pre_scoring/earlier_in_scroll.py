"""previously_served_posts for a request with a cursor: keeps a scroll's earlier posts and threads off its next page."""

import numpy as np

from feedsieve.filters.engine.base import Asking, LookupFilter
from feedsieve.filters.engine.chain import Link
from feedsieve.filters.engine.queries import Scrolled
from feedsieve.filters.engine.verdict import Verdict
from feedsieve.filters.facts.related import THREAD_FIELDS
from feedsieve.schemas import Batch, Request
from feedsieve.schemas.columns.batch import Ties
from feedsieve.schemas.columns.idsets import index_in


class ScrollFilter(LookupFilter):
    def __init__(self, dedup_conversation: Link) -> None:
        self._dedup = dedup_conversation

    def applies_to(self, request: Request) -> bool:
        return request.cursor is not None

    def not_twice(self, request: Request, batch: Batch) -> Ties:
        """Where a page may hold several posts of a thread, so may a scroll."""
        by_thread = self._dedup.is_on(request) and not self._dedup.settings.shadow
        return batch.ties(*(THREAD_FIELDS if by_thread else ("tweet_id", "retweeted_tweet_id")))


class EarlierInScroll(ScrollFilter):
    viewer_part = "scroll"

    def ask(self, request: Request, batch: Batch) -> Asking:
        verdict, scroll = Verdict(batch), (yield Scrolled())
        shown = np.concatenate([request.served_ids, scroll.shown]) if scroll else request.served_ids
        verdict.is_degraded = bool(scroll and scroll.has_expired)
        found = self.not_twice(request, batch).first_among(shown, batch)
        verdict.remove((found != 0) & (found == batch.tweet_id), "it, or its thread, was on an earlier page")
        verdict.remove(found != 0, "post {}, or its thread, was on an earlier page", found)
        return verdict


def as_last_time(request: Request, ranked: Batch) -> Batch:
    """For a cursor that is given again: its page's posts first, in their old order."""
    if not (again := request.notes.get("again")):
        return ranked
    places = index_in(ranked.tweet_id, np.array(again, np.int64))
    return ranked.select(np.where(places < 0, len(again), places).argsort(kind="stable"))
