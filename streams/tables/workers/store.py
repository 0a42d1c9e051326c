"""The workers table: one hash, in which each worker keeps an entry on itself."""

import contextlib
from typing import Literal, NamedTuple

import msgspec

from feedsieve.streams.tables.common.scripts import script
from feedsieve.streams.tables.common.stores import RedisStore
from feedsieve.streams.timing import now_ms

KEPT_MS = 30_000
_KIND = "workers"


class Entry(msgspec.Struct):
    version: Literal[1]
    name: str
    settings: str
    since_ms: int
    reload_error: str | None
    needs_restart: list[str]


class Seen(NamedTuple):
    entry: Entry
    at_ms: int  # by the reader's clock


class WorkerTable(RedisStore):
    async def report(self, worker_id: str, entry: Entry) -> dict[str, Seen]:
        """Gives every worker's entry by its id, without those in a version that this release does not know."""
        listed = await self.redis.one(
            *script("worker_report"), 1, self._key(), worker_id, msgspec.json.encode(entry), KEPT_MS
        )
        workers, now = {}, now_ms()
        for field, age_ms, stored in listed:
            with contextlib.suppress(msgspec.DecodeError, UnicodeDecodeError):
                workers[field.decode()] = Seen(msgspec.json.decode(stored, type=Entry), now - age_ms)
        return workers

    async def remove(self, worker_id: str) -> None:
        await self.redis.one("HDEL", self._key(), worker_id)

    def _key(self) -> str:
        return self.redis.target_bucket(_KIND) + _KIND
