"""The viewers table: each viewer's features, as a single-object Avro Viewer record."""

from feedsieve.schemas.codec import stored_form
from feedsieve.schemas.ids import Id, id_in_key
from feedsieve.schemas.records import Record
from feedsieve.streams.tables.connection import Command, Redis
from feedsieve.streams.tables.readiness import ready_key

# The row of a viewer whose features are lost. Reading it counts as a failed lookup.
UNKNOWN = b""


class ViewerTable:
    def __init__(self, redis: Redis) -> None:
        self._redis = redis

    def key(self, user_id: Id) -> str:
        return f"{self._redis.prefix}viewer:{id_in_key(user_id)}"

    def read_command(self, user_id: Id) -> Command:
        return "MGET", ready_key(self._redis, "viewers"), self.key(user_id)

    async def put(self, user_id: Id, viewer: Record) -> None:
        version = 2 if "rules" in viewer["user_features"] else 1
        await self._redis.one("SET", self.key(user_id), stored_form("viewer", viewer, version))

    async def mark_unknown_unless_stored(self, user_id: Id) -> None:
        await self._redis.one("SET", self.key(user_id), UNKNOWN, "NX")

    async def delete(self, user_id: Id) -> None:
        await self._redis.one("DEL", self.key(user_id))
