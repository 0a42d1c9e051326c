"""The labels table: for each post or author, JSON from label to [event time, active, expiry].

A label that was taken back stays as inactive, so that a late event cannot bring it back. Under the empty name, which
no label has, is the stamp of each label's latest record, shaped like an inactive label.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple, cast

import msgspec

from feedsieve.filters.queries import Labels, StoredLabels, Target
from feedsieve.schemas.ids import id_in_key
from feedsieve.schemas.records import Label
from feedsieve.streams.tables.connection import Redis
from feedsieve.streams.tables.events import newest, state_of
from feedsieve.streams.tables.freshness import Freshness
from feedsieve.streams.tables.offsets import Changes, offsets_key
from feedsieve.streams.tables.stamps import TOMBSTONE_KEEP_MS, Source, stamp_over

Row = dict[str, Any]

_STAMPS = ""
_decode_row = msgspec.json.Decoder(dict[str, tuple[Any, bool, int | None]]).decode


class LabelUpdate(NamedTuple):
    source: Source
    target: Target
    label: str
    event: Label | None  # None for a tombstone


def add_event(row: Row, event: Label) -> None:
    row[event["label"]] = newest(row.get(event["label"]), state_of(event))


def add_update(row: Row, update: LabelUpdate) -> None:
    stamps = row.setdefault(_STAMPS, ({}, False, None))[0]
    if stamp := stamp_over(update.source, stamps.get(update.label)):
        stamps[update.label] = stamp
    if update.event is None:
        if stamp:
            row.pop(update.label, None)
    elif stamp or update.label in row:  # else a later tombstone has been read already
        add_event(row, update.event)


def standing_event(row: Row, target: Target, label: str) -> Label | None:
    if label not in row:
        return None
    state = dict(zip(("event_time_ms", "active", "expires_at_ms"), row[label], strict=True))
    return cast(Label, {"target": target[0], "target_id": target[1], "label": label, **state})


def live_labels(row: Row, now_ms: int) -> tuple[str, ...]:
    return tuple(
        sorted(name for name, (_, active, expiry) in row.items() if active and (expiry is None or expiry > now_ms))
    )


def targets_of(query: Labels) -> list[Target]:
    return [*(("post", one) for one in query.post_ids), *(("author", one) for one in query.author_ids)]


class LabelTable:
    def __init__(self, redis: Redis, freshness: Freshness | None) -> None:
        self._redis = redis
        self._freshness = freshness
        self._prefix = f"{redis.prefix}labels:"

    async def read(self, query: Labels, now_ms: int) -> StoredLabels:
        keys = [f"{self._prefix}post:{id_in_key(one)}" for one in query.post_ids]
        keys += [f"{self._prefix}author:{id_in_key(one)}" for one in query.author_ids]
        if self._freshness:
            await self._freshness.until_informed()
        offsets, *rows = await self._redis.one("MGET", offsets_key(self._redis, "labels"), *keys)
        found = zip(targets_of(query), rows, strict=True) if any(rows) else ()
        labels = StoredLabels({target: live_labels(_decode_row(row), now_ms) for target, row in found if row})
        labels.doubt = self._freshness.doubt(offsets) if self._freshness else None
        return labels

    async def changes_for(
        self, updates: Sequence[LabelUpdate], others: Sequence[Target] = ()
    ) -> tuple[Changes, dict[Target, Row]]:
        """Also the rows as they will then be, of these updates and of `others`. An unreadable row is left out."""
        updated = {update.target for update in updates}
        keys = {target: f"{self._prefix}{target[0]}:{id_in_key(target[1])}" for target in updated.union(others)}
        changes, rows = Changes(await self._redis.values(list(keys.values()))), {}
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


def _open_row(stored: bytes | None) -> Row | None:
    try:
        return _decode_row(stored) if stored else {}
    except msgspec.MsgspecError:
        return None
