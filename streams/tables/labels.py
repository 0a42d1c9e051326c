"""The labels table: for each post or author, JSON from label to [event time, active, expiry].

A label that was taken back stays as inactive, so that a late event cannot bring it back.
"""

import json
import math
from collections.abc import Callable
from typing import Any, NamedTuple, cast

from feedsieve.filters.queries import Labels, Target
from feedsieve.schemas.ids import id_in_key
from feedsieve.schemas.records import Label
from feedsieve.streams.errors import UnavailableError
from feedsieve.streams.tables.connection import Redis, script
from feedsieve.streams.tables.readiness import not_ready, ready_key


class LabelState(NamedTuple):
    event_time_ms: int
    active: bool
    expires_at_ms: int | None

    def rank(self) -> tuple[int, bool, float]:
        """The newest wins, and on a tie the stricter, so the order of arrival never matters."""
        return self.event_time_ms, self.active, math.inf if self.expires_at_ms is None else self.expires_at_ms


Row = dict[str, Any]


def with_event(row: Row, event: Label) -> Row:
    state = LabelState(event["event_time_ms"], event["active"], event["expires_at_ms"])
    stored = LabelState(*row.get(event["label"], state))
    return row | {event["label"]: list(max(stored, state, key=LabelState.rank))}


def live_labels(row: Row, now_ms: int) -> tuple[str, ...]:
    return tuple(
        sorted(name for name, (_, active, expiry) in row.items() if active and (expiry is None or expiry > now_ms))
    )


def targets_of(query: Labels) -> list[Target]:
    return [*(("post", one) for one in query.post_ids), *(("author", one) for one in query.author_ids)]


def _as_event(target: Target, label: str, row: Row) -> Label:
    return cast(
        Label, {"target": target[0], "target_id": target[1], "label": label, **LabelState(*row[label])._asdict()}
    )


class LabelTable:
    def __init__(self, redis: Redis) -> None:
        self._redis = redis
        self._prefix = f"{redis.prefix}labels:"

    async def read(self, query: Labels, now_ms: int) -> dict[Target, tuple[str, ...]]:
        keys = [f"{self._prefix}post:{id_in_key(one)}" for one in query.post_ids]
        keys += [f"{self._prefix}author:{id_in_key(one)}" for one in query.author_ids]
        ready, *rows = await self._redis.one("MGET", ready_key(self._redis, "labels"), *keys)
        if ready is None:
            raise UnavailableError(not_ready("labels"))
        found = zip(targets_of(query), rows, strict=True) if any(rows) else ()
        return {target: live_labels(json.loads(row), now_ms) for target, row in found if row}

    async def apply(self, event: Label) -> Label:
        """Returns the event that now stands, which is an earlier one if this came late."""
        target = event["target"], event["target_id"]
        return _as_event(target, event["label"], await self._change(target, lambda row: with_event(row, event)))

    async def standing(self, target: Target, label: str) -> Label | None:
        row = await self._change(target, lambda row: row)
        return _as_event(target, label, row) if label in row else None

    async def forget(self, target: Target, label: str) -> None:
        await self._change(target, lambda row: {name: state for name, state in row.items() if name != label})

    async def _change(self, target: Target, change: Callable[[Row], Row]) -> Row:
        key = f"{self._prefix}{target[0]}:{id_in_key(target[1])}"
        while True:
            stored = await self._redis.one("GET", key)
            old = json.loads(stored or "{}")
            new = change(old)
            write = ("SET", key, json.dumps(new, separators=(",", ":"))) if new else ("DEL", key)
            if new == old or await self._redis.one(*script("if_equal"), 1, key, stored or "", *write):
                return new
