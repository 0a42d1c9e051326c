"""Which of two events of one label or relation stands."""

import math
from typing import NamedTuple

from feedsieve.schemas.model.records import Label, Relation


class State(NamedTuple):
    event_time_ms: int
    active: bool
    expires_at_ms: int | None


def state_of(event: Label | Relation) -> State:
    return State(event["event_time_ms"], event["active"], event["expires_at_ms"])


def newest(stored: State | None, new: State) -> State:
    """On a tie the active one, so the order of arrival never matters. One with no time counts as just after."""
    if new.event_time_ms is None:
        new = new._replace(event_time_ms=stored[0] + 1 if stored else 0)
    return max(stored, new, key=_rank) if stored else new


def _rank(state: State) -> tuple[int, int, bool, float]:
    time, active, expiry = state
    # A time in micro- or nanoseconds would otherwise beat every later event.
    milliseconds = time // 10**6 if time >= 10**17 else time // 1000 if time >= 10**14 else time
    return milliseconds, time, active, math.inf if expiry is None else expiry
