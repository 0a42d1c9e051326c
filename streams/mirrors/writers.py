"""The work of the agents that write Redis tables. While Redis is away their messages wait."""

import asyncio
from collections.abc import Iterable

from feedsieve.streams.agents.dead_letters import DeadLetterWriter
from feedsieve.streams.kafka.interface import Record
from feedsieve.streams.kafka.session import KafkaSession
from feedsieve.streams.mirrors.consumer import Batch, Prepare
from feedsieve.streams.mirrors.label_writer import LabelWriter
from feedsieve.streams.mirrors.records import TableRecords
from feedsieve.streams.mirrors.relation_eraser import RelationEraser
from feedsieve.streams.mirrors.relation_writer import RelationWriter
from feedsieve.streams.mirrors.viewer_writer import ViewerWriter
from feedsieve.streams.pipeline.messages import Incoming
from feedsieve.streams.redis.shards import SlotMovingError
from feedsieve.streams.tables.offsets import MirroredTable, write_with_offsets
from feedsieve.streams.tables.redis_tables import RedisTables
from feedsieve.streams.timing import now_ms

_NEVER = 2**63
# Most slots move within this time.
_MOVE_WAITS, _MOVE_WAIT_SECONDS = 20, 0.05


class TableWriters:
    def __init__(self, session: KafkaSession, tables: RedisTables, letters: DeadLetterWriter) -> None:
        self._codec = session.codec
        self._tables = tables
        relations = RelationWriter(tables, TableRecords("relations", session, letters))
        self.eraser = RelationEraser(tables.relations, tables.redis, session)
        self.prepare: dict[MirroredTable, Prepare] = {
            "labels": LabelWriter(tables.labels, TableRecords("labels", session, letters)).prepare,
            "viewers": ViewerWriter(
                tables, TableRecords("viewers", session, letters), self._codec, self.eraser
            ).prepare,
            "relations": relations.prepare,
        }
        self._retrying = {table: asyncio.Lock() for table in self.prepare}

    async def impressions(self, message: Incoming) -> None:
        impressions = self._codec.decode("impressions", message.value)
        await self._tables.seen.add(impressions["user_id"], impressions["tweet_ids"], now_ms(), message.timestamp_ms)

    async def traces(self, *messages: Incoming) -> None:
        await self._tables.traces.add([(message.value, message.sent_at_ms) for message in messages], now_ms())

    async def apply_ahead(self, table: MirroredTable, records: Iterable[tuple[int, Record]]) -> None:
        """Records that Kafka has, each with its partition. No offset moves, so the table's stage applies them again.

        Stamps make that harmless, and the order of the two too. Whatever else a record causes is left to the stage.
        """
        batches: dict[int, Batch] = {}
        for partition, record in records:
            batches.setdefault(partition, Batch(partition, [], _NEVER, 0, set())).records.append(record)
        if await self._try_ahead(table, list(batches.values())):
            return
        # Many calls about one user, such as blocks of one account, would otherwise keep undoing each other's try.
        async with self._retrying[table]:
            while not await self._try_ahead(table, list(batches.values())):
                pass

    async def _try_ahead(self, table: MirroredTable, batches: list[Batch]) -> bool:
        """False if another writer came between."""
        waits = 0
        while True:
            try:
                return await write_with_offsets(self._tables.redis, table, {}, await self.prepare[table](batches))
            except SlotMovingError:
                if (waits := waits + 1) > _MOVE_WAITS:
                    raise
                await asyncio.sleep(_MOVE_WAIT_SECONDS)
