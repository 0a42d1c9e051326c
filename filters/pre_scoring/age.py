"""Removes stale posts, and those from the future.

"Now" is the request's own time, so a redelivery changes nothing.
"""

from feedsieve.config.rules import AgeSettings
from feedsieve.filters.engine.base import Filter
from feedsieve.filters.engine.verdict import Verdict
from feedsieve.schemas import Batch, Request

_HOUR_MS = 3_600_000
# Clocks and time zones may be wrong by this much.
_AHEAD_HOURS = 24


class Age(Filter):
    def __init__(self, settings: AgeSettings) -> None:
        self._settings = settings

    def apply(self, request: Request, batch: Batch) -> Verdict:
        settings, now = self._settings, request.requested_at_ms
        posted_at, has_time = batch.posted_at()
        age = now - posted_at
        verdict = Verdict(batch).remove(~has_time, "it has no created_at_ms, and its id holds no time")
        ahead = posted_at > now + _AHEAD_HOURS * _HOUR_MS
        verdict.remove(ahead, f"it is dated {{hours}} ahead, and the limit is {_AHEAD_HOURS} h", -age)

        stale = posted_at < now - round(settings.max_age_hours * _HOUR_MS)
        limit = f"the limit is {settings.max_age_hours:g} h"
        if settings.popular_engagement is not None:
            popular = batch.engagement_count >= settings.popular_engagement
            stale &= ~popular | (posted_at < now - round(settings.popular_max_age_hours * _HOUR_MS))
            limit += f" ({settings.popular_max_age_hours:g} h from {settings.popular_engagement} engagements)"
        return verdict.remove(stale, f"it is {{hours}} old, and {limit}", age)
