"""Removes stale posts, and those from the future.

"Now" is the request's own time, so a redelivery changes nothing.
"""

from feedsieve.config.rules import AgeSettings
from feedsieve.filters.engine.context import Context
from feedsieve.filters.engine.findings import Findings
from feedsieve.filters.engine.roles import MaskFilter
from feedsieve.schemas.columns.columns import Columns

_HOUR_MS = 3_600_000
# Clocks and time zones may be wrong by this much.
_AHEAD_HOURS = 24
_TOO_NEW = f"it is dated {{hours}} ahead, and the limit is {_AHEAD_HOURS} h"


class Age(MaskFilter):
    def __init__(self, settings: AgeSettings) -> None:
        self._popular_from = settings.popular_engagement
        self._max_age_ms = round(settings.max_age_hours * _HOUR_MS)
        self._popular_max_age_ms = round(settings.popular_max_age_hours * _HOUR_MS)
        self._too_old = f"it is {{hours}} old, and the limit is {settings.max_age_hours:g} h"
        if self._popular_from is not None:
            self._too_old += f" ({settings.popular_max_age_hours:g} h from {self._popular_from} engagements)"

    def judge(self, context: Context, posts: Columns) -> Findings:
        now, (posted_at, has_time) = context.request.requested_at_ms, posts.posted_at()
        yield ~has_time, "it has no created_at_ms, and its id holds no time"
        age = now - posted_at
        yield posted_at > now + _AHEAD_HOURS * _HOUR_MS, _TOO_NEW, -age
        stale = posted_at < now - self._max_age_ms
        if self._popular_from is not None:
            stale &= (posts.engagement_count < self._popular_from) | (posted_at < now - self._popular_max_age_ms)
        yield stale, self._too_old, age
