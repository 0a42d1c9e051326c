"""The traces table, bounded by age and by size.

trace:USER:REQUEST is a hash from stage to a single-object Avro Trace. It is found through
trace-viewer:REQUEST, listed in trace-index and traces-of:USER, and weighed in trace-sizes.
"""

from feedsieve.config import Settings
from feedsieve.schemas.codec import Codec, stored_form
from feedsieve.schemas.ids import Id, id_in_key
from feedsieve.schemas.records import Trace, version_of_trace
from feedsieve.streams.tables.connection import Command, Redis, script
from feedsieve.streams.tables.erasures import erasure_key


class TraceTable:
    def __init__(self, redis: Redis, settings: Settings, codec: Codec) -> None:
        self._redis = redis
        self._codec = codec
        self._max_age_ms = max(1, round(settings.traces.max_age_minutes * 60_000))
        self._max_bytes = round(settings.traces.max_megabytes * 2**20)

    async def add(self, trace: Trace, now_ms: int, sent_at_ms: int | None = None) -> None:
        await self._redis.one(
            *self._script(trace["user_id"]),
            trace["request_id"],
            trace["stage"],
            stored_form("trace", dict(trace), version_of_trace(trace)),
            now_ms,
            self._max_age_ms,
            self._max_bytes,
            sent_at_ms or trace["traced_at_ms"],
        )

    def erase_command(self, user_id: Id) -> Command:
        return self._script(user_id)

    async def read(self, request_id: str) -> list[Trace]:
        """One for each stage that has been traced."""
        user_id = await self._redis.one("GET", f"{self._redis.prefix}trace-viewer:{request_id}")
        return (await self._read([user_id + b":" + request_id.encode()]))[0] if user_id else []

    async def recent(self, count: int) -> list[list[Trace]]:
        members = await self._redis.one("ZREVRANGE", f"{self._redis.prefix}trace-index", 0, count - 1)
        return [traces for traces in await self._read(members) if traces] if members else []

    async def of_viewer(self, user_id: Id, count: int) -> list[list[Trace]]:
        """Their latest requests, newest first."""
        owner = id_in_key(user_id)
        request_ids = await self._redis.one("ZREVRANGE", f"{self._redis.prefix}traces-of:{owner}", 0, count - 1)
        members = [b"%s:%s" % (owner.encode(), request_id) for request_id in request_ids]
        return [traces for traces in await self._read(members) if traces] if members else []

    async def _read(self, members: list[bytes]) -> list[list[Trace]]:
        prefix = f"{self._redis.prefix}trace:".encode()
        replies = await self._redis.call(*(("HVALS", prefix + member) for member in members))
        return [[self._codec.decode("trace", stored) for stored in reply] for reply in replies]

    def _script(self, user_id: Id) -> Command:
        return *script("erased", "traces"), 1, erasure_key(self._redis, user_id), self._redis.prefix, id_in_key(user_id)
