"""The work of the agents that write Redis tables. While Redis is away their messages wait."""

import asyncio
from collections.abc import Callable, Sequence
from typing import Any

from feedsieve.filters.chain import Failure, failure_from
from feedsieve.filters.queries import Target
from feedsieve.schemas import BadInputError
from feedsieve.schemas.errors import SchemaNeededError
from feedsieve.schemas.ids import Id, as_id
from feedsieve.schemas.records import Label
from feedsieve.streams.errors import UnavailableError
from feedsieve.streams.kafka.interface import Record, RefusedError
from feedsieve.streams.kafka.session import KafkaSession
from feedsieve.streams.kafka.topics import full_name
from feedsieve.streams.pipeline.messages import Incoming
from feedsieve.streams.tables.label_keys import label_key, label_of_key
from feedsieve.streams.tables.labels import LabelUpdate, standing_event
from feedsieve.streams.tables.offsets import Changes
from feedsieve.streams.tables.redis_tables import RedisTables
from feedsieve.streams.tables.stamps import Source
from feedsieve.streams.tables.viewers import UNKNOWN, ViewerUpdate, row_of
from feedsieve.streams.timing import now_ms, usable_time
from feedsieve.streams.worker.consumer import incoming
from feedsieve.streams.worker.dead_letters import DeadLetterWriter
from feedsieve.streams.worker.table_consumer import Batch


class TableWriters:
    def __init__(self, session: KafkaSession, tables: RedisTables, letters: DeadLetterWriter) -> None:
        self._session = session
        self._codec = session.codec
        self._tables = tables
        self._letters = letters

    async def impressions(self, message: Incoming) -> None:
        impressions = self._codec.decode("impressions", message.value)
        await self._tables.seen.add(impressions["user_id"], impressions["tweet_ids"], now_ms(), message.timestamp_ms)

    async def traces(self, message: Incoming) -> None:
        await self._tables.traces.add(self._codec.decode("trace", message.value), now_ms(), message.sent_at_ms)

    async def labels(self, batches: Sequence[Batch]) -> Changes:
        """Compaction keeps a key's last record, even a late or a bad one. So the right one is then written again."""
        updates: list[LabelUpdate] = []
        # For each label, the event that is now last under its key, and the record that put it there.
        last: dict[tuple[Target, str], tuple[Label | None, Batch, Record]] = {}
        for batch in batches:
            for record, update in await self._read("labels", batch, self._label_update):
                if update:
                    updates.append(update)
                if record.offset < batch.new_from:
                    continue
                if update:
                    is_keyed_right = update.event and record.key == label_key(update.event)
                    last[update.target, update.label] = update.event if is_keyed_right else None, batch, record
                elif named := label_of_key(record.key):
                    last[named] = None, batch, record

        changes, rows = await self._tables.labels.changes_for(updates, [target for target, _ in last])
        sends = []
        for (target, label), (event, batch, record) in last.items():
            if target not in rows:
                sends.append(
                    self._give_up("labels", batch, record, Failure("stage_failed", "its row in Redis is unreadable"))
                )
            elif not (event and rows[target].get(label) == _state_of(event)) and (
                standing := standing_event(rows[target], target, label)
            ):
                sends.append(self._republish(standing, batch, record))
        await asyncio.gather(*sends)
        return changes

    async def viewers(self, batches: Sequence[Batch]) -> Changes:
        updates, erasures = [], []
        for batch in batches:
            for record, update in await self._read("viewers", batch, self._viewer_update):
                if not update and (user_id := _user_id(record.key)) is not None:
                    update = ViewerUpdate(_source(batch, record), user_id, UNKNOWN)
                if update:
                    updates.append(update)
                    if update.row is None:
                        erasures.append((update, record.offset >= batch.noted_from))
        await asyncio.gather(*(self._tables.note_erasure(one.user_id, one.source) for one, _ in erasures))
        await asyncio.gather(*(self._tables.erase_history(one.user_id) for one, is_due in erasures if is_due))
        return await self._tables.viewers.changes_for(updates)

    def _label_update(self, source: Source, record: Record) -> LabelUpdate:
        if record.value is None:
            if not (named := label_of_key(record.key)):
                raise BadInputError("the key of a labels tombstone must be target:target_id:label")
            return LabelUpdate(source, *named, None)
        event = self._codec.decode("label", record.value)
        if event["event_time_ms"] is None:
            event["event_time_ms"] = source.time_ms
        return LabelUpdate(source, (event["target"], event["target_id"]), event["label"], event)

    def _viewer_update(self, source: Source, record: Record) -> ViewerUpdate:
        if (user_id := _user_id(record.key)) is None:
            raise BadInputError("the key of a viewers message must be the user id, as text")
        row = None if record.value is None else row_of(self._codec.decode("viewer", record.value))
        return ViewerUpdate(source, user_id, row)

    async def _read(self, stage: str, batch: Batch, read: Callable[[Source, Record], Any]) -> list[tuple[Record, Any]]:
        """Each record with its update, or with None once it is a dead letter."""
        results, failures = [], []
        for record in batch.records:
            source, update = _source(batch, record), None
            try:
                if record.damage:
                    raise BadInputError(record.damage)
                try:
                    update = read(source, record)
                except SchemaNeededError as needed:
                    await self._session.registry.supply(needed)
                    update = read(source, record)
            except UnavailableError:
                raise
            except BadInputError as error:
                failures.append((record, Failure("bad_input", str(error))))
            except Exception as error:
                failures.append((record, failure_from("stage_failed", error)))
            results.append((record, update))
        await asyncio.gather(
            *(self._give_up(stage, batch, *one) for one in failures if one[0].offset >= batch.new_from)
        )
        return results

    async def _republish(self, label: Label, batch: Batch, cause: Record) -> None:
        if ("labels", cause.offset) in batch.sent:
            return
        version = 2 if isinstance(label["target_id"], str) else 1
        value = await self._session.registry.with_schemas(lambda: self._codec.encode("label", label, version))
        try:
            await self._session.publisher.send("labels", label_key(label), value)
        except RefusedError as error:
            await self._give_up("labels", batch, cause, Failure("refused", str(error)))
        batch.sent.add(("labels", cause.offset))

    async def _give_up(self, stage: str, batch: Batch, record: Record, failure: Failure) -> None:
        if ("dead-letters", record.offset) not in batch.sent:
            topic = full_name(self._session.settings, stage)
            await self._letters.write(stage, incoming(topic, batch.partition, record), failure)
            batch.sent.add(("dead-letters", record.offset))


def _source(batch: Batch, record: Record) -> Source:
    return Source(usable_time(record.timestamp_ms), batch.partition, record.offset)


def _state_of(event: Label) -> tuple[Any, ...]:
    return event["event_time_ms"], event["active"], event["expires_at_ms"]


def _user_id(key: bytes | None) -> Id | None:
    try:
        return as_id((key or b"").decode())
    except (BadInputError, UnicodeDecodeError):
        return None
