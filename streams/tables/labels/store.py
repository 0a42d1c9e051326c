"""The labels table: for each post or author, JSON from label to [event time, active, expiry].

A label that was taken back stays as inactive, so that a late event cannot bring it back. Under the empty name, which
no label has, is each label's stamp, shaped like an inactive label.
"""

from collections.abc import Sequence
from time import monotonic
from typing import Any, NamedTuple

import msgspec

from feedsieve.config import Settings
from feedsieve.filters.engine.queries import Labels, Staleness, StoredLabels, Target
from feedsieve.schemas import Request
from feedsieve.schemas.model.ids import id_in_key
from feedsieve.schemas.model.records import Label
from feedsieve.streams.errors import UnavailableError
from feedsieve.streams.redis.buckets import Bucket
from feedsieve.streams.tables.common.events import EventState, Fact, believable, fact_after, newest, state_of
from feedsieve.streams.tables.common.freshness import worst
from feedsieve.streams.tables.common.offsets import Changes, offsets_key
from feedsieve.streams.tables.common.reading import Asked, Part, Position, UnreadableRowError, event_row
from feedsieve.streams.tables.common.stamps import TOMBSTONE_KEEP_MS, Origin
from feedsieve.streams.tables.common.stores import MemoryStore, RedisStore, answers
from feedsieve.streams.timing import now_ms

Row = dict[str, Any]

_STAMPS = ""
# Release 0.1 stored no stamps, so its labels are older than any record.
_OLDEST = 0, -1, -1
_decode_row = msgspec.json.Decoder(dict[str, tuple[Any, bool, int | None]]).decode
# A feed needs no event times or stamps, so these are passed over.
_decode_for_feed = msgspec.json.Decoder(dict[str, tuple[msgspec.Raw, bool, int | None]]).decode


class LabelUpdate(NamedTuple):
    origin: Origin
    target: Target
    label: str
    event: Label | None  # None for a tombstone


def add_event(row: Row, event: Label) -> None:
    row[event["label"]] = newest(row.get(event["label"]), state_of(event))


def add_update(row: Row, update: LabelUpdate) -> None:
    if fact := fact_after(fact_in(row, update.label), update.origin, update.event and state_of(update.event)):
        row.setdefault(_STAMPS, ({}, False, None))[0][update.label] = fact.stamp
        if fact.state:
            row[update.label] = fact.state
        else:
            row.pop(update.label, None)


def fact_in(row: Row, label: str) -> Fact | None:
    stamp, state = row[_STAMPS][0].get(label) if _STAMPS in row else None, row.get(label)
    return Fact(tuple(stamp or _OLDEST), state and EventState(*state)) if stamp or state else None


def live_labels(row: Row, now_ms: int) -> tuple[str, ...]:
    return tuple(
        sorted(name for name, (_, active, expiry) in row.items() if active and (expiry is None or expiry > now_ms))
    )


def targets_of(query: Labels) -> list[Target]:
    return [*(("post", one) for one in query.post_ids), *(("author", one) for one in query.author_ids)]


class LabelTable(RedisStore):
    def bucket(self, target: Target) -> Bucket:
        return self.redis.target_bucket(id_in_key(target[1]))

    def key(self, target: Target) -> str:
        return f"{self.bucket(target)}labels:{target[0]}:{id_in_key(target[1])}"

    @answers(Labels)
    async def read(self, _: Request, query: Labels) -> StoredLabels:
        """A bucket that does not answer counts as one that has lost its rows, as long as another does answer."""
        redis = self.redis
        keys = redis.target_keys("labels:post", query.post_ids) + redis.target_keys("labels:author", query.author_ids)
        groups = redis.by_bucket(keys) or {redis.buckets("targets")[0]: []}
        if self.freshness:
            await self.freshness.until_informed()
        asked_at = monotonic()
        replies = await redis.attempt([("MGET", offsets_key(one, "labels"), *own) for one, own in groups.items()])
        offsets, rows, stale = {}, dict[str, bytes](), {}
        for (bucket, own), reply in zip(groups.items(), replies, strict=True):
            if isinstance(reply, UnavailableError):
                stale[bucket] = Staleness(str(reply), True)
            else:
                offsets[bucket] = reply[0]
                if any(values := reply[1:]):
                    rows.update((key, row) for key, row in zip(own, values, strict=True) if row)
        if not offsets:
            raise replies[0]
        if self.freshness:
            stale |= self.freshness.stale_buckets(offsets, asked_at)

        now = now_ms()
        targets = dict(zip(keys, targets_of(query), strict=True)) if rows or stale else {}
        labels = StoredLabels({targets[key]: live_labels(_decode_for_feed(row), now) for key, row in rows.items()})
        if stale:
            labels.staleness = worst(stale.values())
            if 0 < len(lost := [bucket for bucket, one in stale.items() if one.has_lost_rows]) < len(groups):
                labels.lost_only = {targets[key] for bucket in lost for key in groups[bucket]}
        return labels

    async def listed(self, asked: Asked, position: Position) -> Part:
        stored = await self.redis.one("GET", self.key(("post" if asked.kind == "post" else "author", asked.id)))
        if (row := _open_row(stored)) is None:
            raise UnreadableRowError("a row of the labels table is damaged")
        now = now_ms()
        return Part([event_row(row[name], now, label=name) for name in sorted(row) if name != _STAMPS])

    async def changes_for(
        self, updates: Sequence[LabelUpdate], others: Sequence[Target] = ()
    ) -> tuple[Changes, dict[Target, Row]]:
        """Also the rows as they will then be, of these updates and of `others`. An unreadable row is left out."""
        updated = {update.target for update in updates}
        keys = {target: self.key(target) for target in updated.union(others)}
        changes, rows = Changes(await self.redis.values(list(keys.values()))), {}
        for target, key in keys.items():
            if (row := _open_row(changes.expected[key])) is not None:
                rows[target] = row
        for update in updates:
            if update.target in rows:
                add_update(rows[update.target], update)
        for target in updated & rows.keys():
            expiry = () if len(row := rows[target]) > 1 else ("PX", TOMBSTONE_KEEP_MS)
            changes.writes.append(("SET", keys[target], msgspec.json.encode(row), *expiry))
        return changes, rows


class LabelsInMemory(MemoryStore):
    def __init__(self, settings: Settings) -> None:
        self._rows: dict[Target, Row] = {}

    def apply(self, key: bytes, record: Label) -> None:
        add_event(self._rows.setdefault((record["target"], record["target_id"]), {}), record)

    @answers(Labels)
    def read(self, _: Request, query: Labels) -> StoredLabels:
        targets = [target for target in targets_of(query) if target in self._rows] if self._rows else ()
        return StoredLabels({target: live_labels(self._rows[target], now_ms()) for target in targets})


def _open_row(stored: bytes | None) -> Row | None:
    try:
        row: Row = _decode_row(stored) if stored else {}
        stamps = row.get(_STAMPS, [{}])[0]
        return {name: one if name == _STAMPS else believable(one, stamps.get(name)) for name, one in row.items()}
    except (msgspec.MsgspecError, TypeError):
        return None
