"""Which of two events of one label or relation stands."""

import math
from typing import Any, NamedTuple

from feedsieve.schemas import BadInputError
from feedsieve.schemas.model.records import Label, Relation
from feedsieve.streams.tables.common.mirroring import MirrorRecord
from feedsieve.streams.tables.common.stamps import Origin, Stamp, stamp_over, time_of
from feedsieve.streams.timing import CLOCK_SKEW_MS, is_ahead, now_ms


class EventState(NamedTuple):
    event_time_ms: int
    active: bool
    expires_at_ms: int | None


class Fact(NamedTuple):
    """What stands of one label or relation."""

    stamp: tuple[int, ...]  # of the latest record that said so
    state: EventState | None  # None after a tombstone


def state_of(event: Label | Relation) -> EventState:
    return EventState(event["event_time_ms"], event["active"], event["expires_at_ms"])


def check_event_time(time_ms: int | None) -> None:
    """An event from the future would beat every event until then."""
    if time_ms and is_ahead(time_ms):
        raise BadInputError(
            f"event_time_ms: {time_ms} is {(time_ms - now_ms()) // 1000:,} s ahead of the clock, "
            f"and at most {CLOCK_SKEW_MS // 1000} s are allowed"
        )


def event_in(record: MirrorRecord) -> Any:
    """A record's event, with the time that counts. A rebuild meets events from the future, which 0.2 took."""
    event, sent_at_ms = record.decoded(), record.origin.time_ms
    time_ms = event["event_time_ms"]
    if record.is_new or not event["active"]:
        check_event_time(time_ms)
    if record.origin.role == "repair":
        event["event_time_ms"] = time_ms or 0
    elif time_ms is None or (not record.is_new and time_ms > (sent_at_ms or now_ms()) + CLOCK_SKEW_MS):
        event["event_time_ms"] = sent_at_ms or None
    return event


def believable(stored: EventState, stamp: Stamp | None) -> EventState:
    """A stored event from the future counts from when its latest record was sent."""
    return EventState(time_of(stamp), *stored[1:]) if is_ahead(_rank(stored)[0]) else stored


def fact_after(fact: Fact | None, origin: Origin, state: EventState | None) -> Fact | None:
    """Applies one record, which with no state is a tombstone. Applying it again changes nothing.

    An event that loses leaves the stamp alone, so a tombstone or an erasure that is read later still finds the winner.
    """
    place = origin.time_ms or 0, origin.partition, origin.offset
    stamp = stamp_over(origin, fact.stamp if fact else None)
    is_in_same_log = fact and fact.stamp[1] == origin.partition and origin.offset >= 0
    is_reached = fact and is_in_same_log and fact.stamp[2] >= origin.offset
    if fact and is_in_same_log and origin.role == "repair":
        return fact if fact.stamp[2] > origin.offset else Fact(place, state)
    if not (fact and fact.state and state):
        return Fact(stamp, state and newest(None, state)) if stamp else fact
    if state.event_time_ms is None and (is_reached or not stamp):
        return fact
    winner = newest(fact.state, state)
    has_same_effect = state[1:] == fact.state[1:]
    if winner != fact.state:
        return Fact(stamp or (fact.stamp if has_same_effect and not is_in_same_log else place), winner)
    is_confirmed = state == winner or (has_same_effect and origin.role != "preview")
    return Fact(stamp, winner) if stamp and is_confirmed else fact


def newest(stored: EventState | None, new: EventState) -> EventState:
    """On a tie the active one, so the order of arrival never matters. One with no time counts as just after."""
    if new.event_time_ms is None:
        new = new._replace(event_time_ms=stored[0] + 1 if stored else 0)
    return max(stored, new, key=_rank) if stored else new


def _rank(state: EventState) -> tuple[int, int, bool, float]:
    time, active, expiry = state
    # A time in micro- or nanoseconds would otherwise beat every later event.
    milliseconds = time // 10**6 if time >= 10**17 else time // 1000 if time >= 10**14 else time
    return milliseconds, time, active, math.inf if expiry is None else expiry
