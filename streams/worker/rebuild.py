"""Rebuilds a table from its compacted topic when Redis has lost it, or may have.

A table's marker holds the run id of the Redis that it was built in. With no marker, lookups fail. After a
restart or a failover the run id differs, and the table is rebuilt too, as the last writes may be gone.
"""

import asyncio
import logging
import secrets
from collections import defaultdict
from typing import Any

from feedsieve.streams.errors import UnavailableError
from feedsieve.streams.kafka.session import KafkaSession
from feedsieve.streams.monitoring.throttle import Throttle
from feedsieve.streams.pipeline.messages import Incoming
from feedsieve.streams.tables.connection import Redis, script
from feedsieve.streams.tables.readiness import RebuiltTable, ready_key
from feedsieve.streams.tables.server_info import server_info
from feedsieve.streams.worker.outcomes import Work, with_schemas

log = logging.getLogger("feedsieve.redis")

_CHECK_SECONDS = 0.5
_LOCK_MS = 5000


class Rebuilder:
    def __init__(self, table: RebuiltTable, restore: Work, session: KafkaSession, redis: Redis) -> None:
        self.table = table
        self.is_ready = asyncio.Event()
        self._restore = restore
        self._session = session
        self._redis = redis
        self._marker = ready_key(redis, table)
        self._lock = f"{redis.prefix}rebuilding:{table}"
        self._token = secrets.token_hex(8)

    @property
    def problem(self) -> str | None:
        return None if self.is_ready.is_set() else f"the {self.table} table is being rebuilt"

    async def run(self) -> None:
        warnings = Throttle(seconds=5)
        while True:
            try:
                await self._check()
            except UnavailableError as error:
                if not self._redis.problem and warnings.allows(self.table):
                    log.warning("cannot rebuild the %s table yet: %s", self.table, error)
            await asyncio.sleep(_CHECK_SECONDS)

    async def _check(self) -> None:
        run_id = (await server_info(self._redis, "server")).get("run_id", "unknown")
        if await self._redis.one("GET", self._marker) != run_id.encode():
            self.is_ready.clear()
            await self._redis.one("SET", self._lock, self._token, "NX", "PX", _LOCK_MS)
            if not await self._while_locked("DEL", self._marker):
                return  # another worker is at it
            count = await self._read_topic()
            if not await self._while_locked("SET", self._marker, run_id):
                return  # Redis was emptied again
            await self._while_locked("DEL", self._lock)
            log.info("built the %s table from %d messages", self.table, count)
        self.is_ready.set()

    async def _read_topic(self) -> int:
        count = 0
        async with self._session.read(self.table, since_ms=0) as reader:
            async for records in reader.to_the_end():
                if not await self._while_locked("PEXPIRE", self._lock, _LOCK_MS):
                    raise UnavailableError("its lock was lost")
                by_key = defaultdict(list)
                for record in records:
                    by_key[record.key].append(record)
                results = await asyncio.gather(*map(self._restore_in_order, by_key.values()), return_exceptions=True)
                if error := next(filter(None, results), None):
                    raise error
                count += len(records)
        return count

    async def _restore_in_order(self, records: list[Any]) -> None:
        for record in records:
            message = Incoming(record.value, record.timestamp, record.key)
            try:
                await with_schemas(self._restore, message, self._session.registry)
            except UnavailableError:
                raise
            except Exception:
                continue  # the table's own agent has made a dead letter of it

    async def _while_locked(self, *command: str | int) -> bool:
        return bool(await self._redis.one(*script("if_equal"), 1, self._lock, self._token, *command))
