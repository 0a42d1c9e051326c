"""Erases users' relations from Redis and from their topic, beside the stages, since one user may have very many.

`erasing` lists the users whose turn is still to come, each with the erasure's time, so a worker that dies loses none.
Whoever is at work on one holds `erasing:USER`, which only saves the others from doing the same.
"""

import asyncio
import contextlib
import logging
from collections.abc import Sequence
from time import monotonic

from feedsieve.schemas.model.ids import Id, as_id
from feedsieve.streams.monitoring.throttle import Throttle
from feedsieve.streams.redis.shards import ShardError
from feedsieve.streams.tables.common.events import Fact
from feedsieve.streams.tables.common.mirroring import OwnTopic, Sending
from feedsieve.streams.tables.common.offsets import write_with_offsets
from feedsieve.streams.tables.common.scripts import script
from feedsieve.streams.tables.common.stamps import Origin, time_of
from feedsieve.streams.tables.relations.key import Tie, relation_key
from feedsieve.streams.tables.relations.store import RelationTable, RelationUpdate

log = logging.getLogger("feedsieve.tables")

_HOLD_MS = 5000
_LOOK_SECONDS = 5
_WAIT_SECONDS = 0.05
_USERS_AT_ONCE = 8
# An erasure's tombstone acts by its time alone.
_NOWHERE = Origin(None, -1, -1)


class RelationEraser:
    def __init__(self, table: RelationTable, topic: OwnTopic) -> None:
        self._table = table
        self._redis = table.redis
        self._topic = topic
        self._warnings = Throttle(seconds=60)

    async def finish(self, user_id: Id) -> None:
        """Returns once the user is off the list, whoever did the work."""
        while not await self._try(user_id):  # noqa: ASYNC110 - another worker may be at it
            await asyncio.sleep(_WAIT_SECONDS)

    async def run(self) -> None:
        """Works off the list, with what other workers have left on it. A large user holds up no other."""
        news, begun = self._table.has_new_erasures, set[Id]()
        looks = [("ZRANDMEMBER", f"{bucket}erasing", 2 * _USERS_AT_ONCE) for bucket in self._redis.buckets("viewers")]

        async def work_on(user_id: Id) -> None:
            try:
                if await self._try(user_id):
                    news.set()
            except Exception as error:
                if self._warnings.allows(None):
                    log.warning("an erasure waits: %s", error)
            begun.remove(user_id)

        async with asyncio.TaskGroup() as tasks:
            while True:
                news.clear()
                lists = [own for own in await self._redis.attempt(looks) if isinstance(own, list)]
                waiting = {as_id(user.decode()) for own in lists for user in own} - begun
                for user_id in list(waiting)[: _USERS_AT_ONCE - len(begun)]:
                    begun.add(user_id)
                    tasks.create_task(work_on(user_id))
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(_LOOK_SECONDS / 5 if waiting else _LOOK_SECONDS):
                        await news.wait()

    async def _try(self, user_id: Id) -> bool:
        """True if nothing of the user's is left to erase."""
        redis, listed, hold = self._redis, self._table.erasing_key(user_id), self._redis.viewer_key("erasing", user_id)
        while (score := await redis.one("ZSCORE", listed, str(user_id))) is not None:
            if not await redis.one("SET", hold, 1, "NX", "PX", _HOLD_MS):
                return False
            # While relations are off their topic may be gone, and nothing makes it again.
            erased_at_ms, partitions, rest = int(float(score)), await self._topic.partitions(), 0.0
            async for facts in self._table.own_facts(user_id):
                # For as long as the last part took, so that the relations stage keeps up with the tombstones.
                await asyncio.sleep(rest)
                started = monotonic()
                due = {tie: fact for tie, fact in facts.items() if time_of(fact.stamp) <= erased_at_ms}
                # The topic first, so that what an interruption leaves is still found in Redis.
                await asyncio.gather(*(self._send(*one, erased_at_ms, partitions) for one in due.items() if partitions))
                await self._remove([RelationUpdate(_NOWHERE, tie, None, erased_at_ms) for tie in due])
                await redis.one("PEXPIRE", hold, _HOLD_MS)
                rest = min(monotonic() - started, 1)
            await redis.call((*script("erasing_done"), 1, listed, str(user_id), erased_at_ms), ("DEL", hold))
        return True

    async def _send(self, tie: Tie, fact: Fact, erased_at_ms: int, partitions: list[int]) -> None:
        """To the relation's own partition, since its producer's partitioner may not be ours."""
        partition = fact.stamp[1] if fact.stamp[1] in partitions else None
        await self._topic.send(relation_key(tie), None, Sending(None, partition, erased_at_ms))

    async def _remove(self, updates: Sequence[RelationUpdate]) -> None:
        try:
            await self._write(updates)
        except ShardError:
            # The shard of someone whom they block learns of it from the topic.
            others = [(one.tie.target,) if one.tie.target != one.tie.user_id else () for one in updates]
            await self._write([one._replace(passed_over=own) for one, own in zip(updates, others, strict=True)])

    async def _write(self, updates: Sequence[RelationUpdate]) -> None:
        while updates:
            if await write_with_offsets(self._redis, "relations", {}, (await self._table.changes_for(updates)).changes):
                return
