"""The viewers table: each viewer's features, as a single-object Avro Viewer record, and beside it that row's stamp."""

from collections.abc import Sequence
from typing import NamedTuple

from feedsieve.schemas.codec import stored_form
from feedsieve.schemas.model.ids import Id
from feedsieve.schemas.model.records import Record
from feedsieve.streams.redis.connection import Command, Redis
from feedsieve.streams.tables.erasures import erasure_key
from feedsieve.streams.tables.offsets import Changes, offsets_key
from feedsieve.streams.tables.stamps import Source, pack_stamp, stamp_over, unpack_stamp

# The row of a viewer whose features are lost. Reading it counts as a failed lookup.
UNKNOWN = b""


class ViewerUpdate(NamedTuple):
    source: Source
    user_id: Id
    row: bytes | None  # None for a tombstone, and UNKNOWN for a record that was refused


def row_of(viewer: Record) -> bytes:
    return stored_form("viewer", viewer)


class ViewerTable:
    def __init__(self, redis: Redis) -> None:
        self._redis = redis

    def key(self, user_id: Id) -> str:
        return self._redis.viewer_key("viewer", user_id)

    def stamp_key(self, user_id: Id) -> str:
        return self._redis.viewer_key("viewer-stamp", user_id)

    def read_command(self, user_id: Id) -> Command:
        key = self.key(user_id)
        return "MGET", offsets_key(self._redis.bucket_of(key), "viewers"), key

    async def changes_for(self, updates: Sequence[ViewerUpdate]) -> Changes:
        """The tombstones among them must have been noted as erasures already."""
        keys = {one.user_id: (self.stamp_key(one.user_id), erasure_key(self._redis, one.user_id)) for one in updates}
        changes = Changes(await self._redis.values([key for pair in keys.values() for key in pair]))
        stamps = {key: unpack_stamp(value) for key, value in changes.expected.items()}
        # One for each key: while its slot moves, a script may not touch a key that it has deleted.
        writes: dict[str, Command] = {}
        for source, user_id, row in updates:
            key, (stamp_key, erased_key) = self.key(user_id), keys[user_id]
            if row is None:
                if stamp_over(source, stamps[stamp_key]):
                    stamps[stamp_key] = None
                    writes |= {key: ("DEL", key), stamp_key: ("DEL", stamp_key)}
            elif stamp := stamp_over(source, stamps[stamp_key], stamps[erased_key]):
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
