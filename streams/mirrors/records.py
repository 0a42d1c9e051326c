"""Reads a batch of a mirrored table's records, and sends what they cause: dead letters, and records written again."""

import asyncio
from collections.abc import Callable
from typing import Any, TypeVar

from feedsieve.filters.engine.chain import Failure, failure_from
from feedsieve.schemas import BadInputError
from feedsieve.schemas.model.errors import SchemaNeededError
from feedsieve.streams.agents.consumer import incoming
from feedsieve.streams.agents.dead_letters import DeadLetterWriter
from feedsieve.streams.errors import UnavailableError
from feedsieve.streams.kafka.interface import Record, RefusedError
from feedsieve.streams.kafka.session import KafkaSession
from feedsieve.streams.kafka.topics import TOPICS, full_name
from feedsieve.streams.mirrors.consumer import Batch
from feedsieve.streams.tables.events import time_of_event
from feedsieve.streams.tables.offsets import MirroredTable
from feedsieve.streams.tables.stamps import Source
from feedsieve.streams.timing import usable_time

Update = TypeVar("Update")

UNREADABLE_ROW = Failure("stage_failed", "its row in Redis is unreadable")


class TableRecords:
    def __init__(self, table: MirroredTable, session: KafkaSession, letters: DeadLetterWriter) -> None:
        self._table = table
        self._session = session
        self._letters = letters

    def event_in(self, source: Source, record: Record, is_new: bool) -> Any:
        event = self._session.codec.decode(TOPICS[self._table].kind, record.value)
        event["event_time_ms"] = time_of_event(event, source.time_ms, is_new)
        return event

    async def read(
        self, batch: Batch, read: Callable[[Source, Record, bool], Update]
    ) -> list[tuple[Record, Update | None]]:
        """Each record with its update, or with None once it is a dead letter."""
        results, failures = [], []
        for record in batch.records:
            source, is_new, update = source_of(batch, record), record.offset >= batch.new_from, None
            try:
                if record.damage:
                    raise BadInputError(record.damage)
                try:
                    update = read(source, record, is_new)
                except SchemaNeededError as needed:
                    await self._session.registry.supply(needed)
                    update = read(source, record, is_new)
            except UnavailableError:
                raise
            except BadInputError as error:
                failures.append((record, Failure("bad_input", str(error))))
            except Exception as error:
                failures.append((record, failure_from("stage_failed", error)))
            results.append((record, update))
        await asyncio.gather(*(self.give_up(batch, *one) for one in failures if one[0].offset >= batch.new_from))
        return results

    async def write_again(self, batch: Batch, cause: Record, key: bytes, event: Any, **options: Any) -> None:
        """An event, or None for a tombstone."""
        if (self._table, cause.offset) in batch.sent:
            return
        session, kind = self._session, TOPICS[self._table].kind
        value = event and await session.registry.with_schemas(lambda: session.codec.encode(kind, event))
        try:
            await session.publisher.send(self._table, key, value, **options)
        except RefusedError as error:
            await self.give_up(batch, cause, Failure("refused", str(error)))
        batch.sent.add((self._table, cause.offset))

    async def give_up(self, batch: Batch, record: Record, failure: Failure) -> None:
        if ("dead-letters", record.offset) not in batch.sent:
            topic = full_name(self._session.settings, self._table)
            await self._letters.write(self._table, incoming(topic, batch.partition, record), failure)
            batch.sent.add(("dead-letters", record.offset))


def source_of(batch: Batch, record: Record) -> Source:
    return Source(usable_time(record.timestamp_ms), batch.partition, record.offset)
