"""The viewers table: each viewer's features, as a single-object Avro Viewer record, and beside it that row's stamp."""

from collections.abc import AsyncIterator, Callable, Sequence
from copy import deepcopy
from functools import cached_property, lru_cache
from itertools import chain, islice, repeat
from typing import Any, NamedTuple
from zlib import crc32

from feedsieve.config import Settings
from feedsieve.filters.engine.queries import Staleness, StoredFeatures, ViewerRow
from feedsieve.schemas import Request
from feedsieve.schemas.codec import stored_form
from feedsieve.schemas.model.ids import Id
from feedsieve.schemas.model.records import Record
from feedsieve.schemas.wire.json_records import record_to_json
from feedsieve.streams.redis.buckets import Bucket, tag_of_viewer
from feedsieve.streams.redis.connection import Command, Redis
from feedsieve.streams.tables.common.erasures import erasure_key
from feedsieve.streams.tables.common.keys import viewer_of_key
from feedsieve.streams.tables.common.offsets import Changes, offsets_key
from feedsieve.streams.tables.common.placement import Stored
from feedsieve.streams.tables.common.reading import (
    ROWS_PER_PART,
    UNTIMED,
    Asked,
    Part,
    Position,
    UnreadableRowError,
    event_row,
)
from feedsieve.streams.tables.common.stamps import Origin, pack_stamp, stamp_over, unpack_stamp
from feedsieve.streams.tables.common.stores import MemoryStore, RedisStore, answers
from feedsieve.streams.tables.relations.related import BLOCKED_BY, FEATURE_OF

# The row of a viewer whose features are lost. Reading it counts as a failed lookup.
UNKNOWN = b""
# Hashing a large row's string ids takes milliseconds, so the last few such rows are kept, under their own bytes.
_LARGE_ROW_BYTES, _LARGE_ROWS_KEPT = 2**18, 8


class ViewerUpdate(NamedTuple):
    origin: Origin
    user_id: Id
    row: bytes | None  # None for a tombstone, and UNKNOWN for a record that was refused


def row_of(viewer: Record) -> bytes:
    return stored_form("viewer", viewer)


def place_erasure(cluster: Redis, stored: Stored) -> dict[Bucket, Any]:
    return {cluster.prefix + tag_of_viewer(bytes.fromhex(stored.name.removeprefix("erased:x"))): stored.value}


class ViewerTable(RedisStore):
    """It has no `erase`, since the tombstone itself removes the row."""

    viewer_query = StoredFeatures

    def key(self, user_id: Id) -> str:
        return self.redis.viewer_key("viewer", user_id)

    def stamp_key(self, user_id: Id) -> str:
        return self.redis.viewer_key("viewer-stamp", user_id)

    def read_command(self, request: Request) -> Command:
        key = self.key(request.user_id)
        return "MGET", offsets_key(self.redis.bucket_of(key), "viewers"), key

    def reply(self, request: Request, stored: list[bytes | None]) -> ViewerRow:
        offsets, row = stored
        staleness = self.staleness_for(request.user_id, offsets)
        if row == UNKNOWN:
            return ViewerRow({}, Staleness("the viewer's only row was refused", True))
        if row and len(row) >= _LARGE_ROW_BYTES:
            return ViewerRow(deepcopy(self._kept_features(row)), staleness)  # a user's filter may change its copy
        return ViewerRow(self._features(row) if row else {}, staleness)

    def _features(self, row: bytes) -> Record:
        features: Record = self.codec.decode_stored("viewer", row)["user_features"]
        return features

    @cached_property
    def _kept_features(self) -> Callable[[bytes], Record]:
        return lru_cache(_LARGE_ROWS_KEPT)(self._features)

    async def document(self, row_id: Id) -> Record | None:
        """The row, with its ids as they were given."""
        (row,) = await self.read_unless_lost(row_id, self.key(row_id))
        return {"user_features": self._as_given(row)} if row else None

    async def held_features(self, user_id: Id) -> AsyncIterator[list[Record]]:
        if row := await self._known_row(user_id):
            yield [record_to_json(self._as_given(row))]

    async def held_erasure(self, user_id: Id) -> AsyncIterator[list[Record]]:
        if stamp := unpack_stamp(await self.redis.one("GET", erasure_key(self.redis, user_id))):
            yield [{"erased_at_ms": stamp[0]}]

    async def listed(self, asked: Asked, position: Position) -> Part:
        """The row's lists, as relations."""
        if not (row := await self._known_row(asked.id)):
            return Part([])
        features, witness = self._as_given(row), f"{crc32(row):x}"
        kinds = [asked.kind] if asked.kind else [kind for kind in FEATURE_OF if kind != BLOCKED_BY]
        entries = chain.from_iterable(zip(repeat(kind), features.get(FEATURE_OF[kind], ())) for kind in kinds)
        start = position.at if position.witness == witness else 0
        some = islice(islice(entries, min(start, len(row)), None), ROWS_PER_PART)
        rows = [event_row(UNTIMED, 0, kind=kind, target=str(target)) for kind, target in some]
        return Part(rows, Position(witness, start + len(rows)) if next(entries, None) else None)

    async def _known_row(self, user_id: Id) -> bytes | None:
        row: bytes | None = await self.redis.one("GET", self.key(user_id))
        if row == UNKNOWN:
            raise UnreadableRowError("the viewer's only row was refused, so their lists are not known")
        return row

    def _as_given(self, row: bytes) -> Record:
        features = self.codec.decode_stored("viewer", row, in_columns=False)["user_features"]
        return {name: value for name, value in features.items() if value is not None}

    async def changes_for(self, updates: Sequence[ViewerUpdate]) -> Changes:
        """The tombstones among them must have been noted as erasures already."""
        keys = {one.user_id: (self.stamp_key(one.user_id), erasure_key(self.redis, one.user_id)) for one in updates}
        changes = Changes(await self.redis.values([key for pair in keys.values() for key in pair]))
        stamps = {key: unpack_stamp(value) for key, value in changes.expected.items()}
        # One for each key: while its slot moves, a script may not touch a key that it has deleted.
        writes: dict[str, Command] = {}
        for origin, user_id, row in updates:
            key, (stamp_key, erased_key) = self.key(user_id), keys[user_id]
            if row is None:
                if stamp_over(origin, stamps[stamp_key]):
                    stamps[stamp_key] = None
                    writes |= {key: ("DEL", key), stamp_key: ("DEL", stamp_key)}
            elif stamp := stamp_over(origin, stamps[stamp_key], stamps[erased_key]):
                if row != UNKNOWN:
                    stamps[stamp_key] = stamp
                    writes |= {key: ("SET", key, row), stamp_key: ("SET", stamp_key, pack_stamp(stamp))}
                elif writes.get(key) == ("DEL", key):
                    writes[key] = "SET", key, UNKNOWN
                else:
                    # Compaction may keep the refused record in place of the viewer's block list.
                    writes.setdefault(key, ("SET", key, UNKNOWN, "NX"))
        changes.writes += writes.values()
        return changes


class ViewersInMemory(MemoryStore):
    def __init__(self, settings: Settings) -> None:
        self._features: dict[Id | None, Record] = {}

    def apply(self, key: bytes, record: Record) -> None:
        self._features[viewer_of_key(key)] = record["user_features"]

    @answers(StoredFeatures)
    def features(self, request: Request, _: StoredFeatures) -> ViewerRow:
        return ViewerRow(self._features.get(request.user_id, {}))
