"""The writers of all mirrored tables, for their stages and for callers who wait to see their write."""

import asyncio
from collections.abc import Iterable, Sequence

from feedsieve.schemas import Id
from feedsieve.streams.agents.dead_letters import DeadLetterWriter
from feedsieve.streams.agents.mirrors.records import MirrorBatch, MirroredTopic
from feedsieve.streams.kafka.interface import Record
from feedsieve.streams.kafka.session import KafkaSession
from feedsieve.streams.redis.shards import SlotMovingError
from feedsieve.streams.tables.common.offsets import Changes, write_with_offsets
from feedsieve.streams.tables.declared import MIRRORS
from feedsieve.streams.tables.redis_tables import RedisTables

_NEVER = 2**63
# Most slots move within this time.
_MOVE_WAITS, _MOVE_WAIT_SECONDS = 20, 0.05


class MirrorWriters:
    def __init__(self, session: KafkaSession, tables: RedisTables, letters: DeadLetterWriter) -> None:
        self._tables = tables
        self._topics = {name: MirroredTopic(name, session, letters) for name in MIRRORS}
        self._writers = {
            name: mirror.writer(tables.written_from(name), self._topics[name], tables.erase)
            for name, mirror in MIRRORS.items()
        }
        self._retrying = {name: asyncio.Lock() for name in MIRRORS}

    async def prepare(self, table: str, batches: Sequence[MirrorBatch]) -> Changes:
        return await self._topics[table].changes_for(self._writers[table], batches)

    async def finish_erasures(self) -> None:
        await asyncio.gather(*(writer.finish_erasures() for writer in self._writers.values()))

    async def until_erased(self, user_id: Id) -> None:
        for writer in self._writers.values():
            await writer.until_erased(user_id)

    async def apply_ahead(self, table: str, records: Iterable[tuple[int, Record]]) -> None:
        """Records that Kafka has, each with its partition. No offset moves, so the table's stage applies them again.

        Stamps make that harmless, and the order of the two too. Whatever else a record causes is left to the stage.
        """
        batches: dict[int, MirrorBatch] = {}
        for partition, record in records:
            empty = MirrorBatch(partition, [], _NEVER, 0, set(), {}, is_preview=True)
            batches.setdefault(partition, empty).records.append(record)
        if await self._try_ahead(table, list(batches.values())):
            return
        # Many calls about one user, such as blocks of one account, would otherwise keep undoing each other's try.
        async with self._retrying[table]:
            while not await self._try_ahead(table, list(batches.values())):
                pass

    async def _try_ahead(self, table: str, batches: list[MirrorBatch]) -> bool:
        """False if another writer came between."""
        waits = 0
        while True:
            try:
                return await write_with_offsets(self._tables.redis, table, {}, await self.prepare(table, batches))
            except SlotMovingError:
                if (waits := waits + 1) > _MOVE_WAITS:
                    raise
                await asyncio.sleep(_MOVE_WAIT_SECONDS)
