"""Gives a mirrored table's writer its records, and sends what they cause: dead letters, and records written again."""

import asyncio
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

from feedsieve.filters.engine.failures import Failure, failure_from
from feedsieve.schemas import BadInputError
from feedsieve.schemas.model.errors import SchemaNeededError
from feedsieve.streams.agents.consumer import incoming
from feedsieve.streams.agents.dead_letters import DeadLetterWriter
from feedsieve.streams.agents.mirrors.bucket_places import BucketMove
from feedsieve.streams.errors import UnavailableError
from feedsieve.streams.kafka.headers import ERASED_AT, REPAIRS, time_in
from feedsieve.streams.kafka.interface import Record, RefusedError
from feedsieve.streams.kafka.session import KafkaSession
from feedsieve.streams.kafka.topics import full_name
from feedsieve.streams.redis.buckets import Bucket
from feedsieve.streams.tables.common.mirroring import MirrorRecord, MirrorWriter, Sending, Update
from feedsieve.streams.tables.common.offsets import Changes
from feedsieve.streams.tables.common.stamps import Origin, pack_stamp
from feedsieve.streams.tables.declared import TABLE_TOPICS
from feedsieve.streams.timing import is_ahead, now_ms, usable_time

# A tombstone that is no further ahead than this is taken at its word, so that ordinary skew fills no commit.
_SLIGHTLY_AHEAD_MS = 250
_STAMP = re.compile(rb"(\d{1,15}):(\d{1,9}):(\d{1,18})")


class MirrorBatch(NamedTuple):
    partition: int
    records: list[Record]
    # Those below this have been handled before, and are read again for their rows.
    new_from: int
    # Those below this were handled by a release that noted no erasures.
    noted_from: int
    # The topic and cause of each message sent for it, so that tries while Redis refuses do not send it again.
    sent: set[tuple[str, int]]
    # That of the partition's CommitNote, which outlasts Redis. The batch adds to it.
    first_read: dict[int, int]
    # None where it is for every bucket.
    moves: list[BucketMove] | None = None
    is_preview: bool = False


class MirroredTopic:
    def __init__(self, name: str, session: KafkaSession, letters: DeadLetterWriter) -> None:
        self.name = name
        self.kind = TABLE_TOPICS[name].kind
        self.full_name = full_name(session.settings, name)
        self.session = session
        self.letters = letters

    async def changes_for(self, writer: MirrorWriter[Update], batches: Sequence[MirrorBatch]) -> Changes:
        read: list[tuple[MirrorRecord, Update | None]] = []
        failures = []
        for record in (_RecordInBatch(self, batch, one) for batch in batches for one in batch.records):
            update = None
            try:
                if record.raw.damage:
                    raise BadInputError(record.raw.damage)
                try:
                    update = writer.update_in(record)
                except SchemaNeededError as needed:
                    await self.session.registry.supply(needed)
                    update = writer.update_in(record)
            except UnavailableError:
                raise
            except BadInputError as error:
                failures.append((record, Failure("bad_input", str(error))))
            except Exception as error:
                failures.append((record, failure_from("stage_failed", error)))
            read.append((record, update))
        await asyncio.gather(*(record.give_up(failure) for record, failure in failures if record.is_new))
        return await writer.changes_for(read)

    async def partitions(self) -> list[int]:
        return (await self.session.kafka.partitions([self.full_name])).get(self.full_name, [])

    async def send(self, key: bytes, record: Any, sending: Sending) -> None:
        try:
            await self.publish(key, record, sending)
        except RefusedError as error:
            raise UnavailableError(str(error)) from None

    async def publish(self, key: bytes, record: Any, sending: Sending) -> None:
        session = self.session
        value = record and await session.registry.with_schemas(lambda: session.codec.encode(self.kind, record))
        headers = [] if sending.erased_at_ms is None else [(ERASED_AT, b"%d" % sending.erased_at_ms)]
        headers += [(REPAIRS, pack_stamp(sending.repairs))] if sending.repairs else []
        await session.publisher.send(self.name, key, value, headers, sending.timestamp_ms, sending.partition)


class _RecordInBatch:
    """It is a MirrorRecord, which says what each member means."""

    def __init__(self, topic: MirroredTopic, batch: MirrorBatch, raw: Record) -> None:
        self._topic = topic
        self._batch = batch
        self.raw = raw
        self.offset = raw.offset
        self.key = raw.key
        self.is_tombstone = raw.value is None
        self.is_new = raw.offset >= batch.new_from
        self.is_noted = raw.offset >= batch.noted_from
        self.origin = self._origin()

    def _origin(self) -> Origin:
        raw, partition = self.raw, self._batch.partition
        if raw.headers and (parts := _STAMP.fullmatch(dict(raw.headers).get(REPAIRS) or b"")):
            # With its cause in another partition it has no place in this one, and its time alone decides.
            offset = min(int(parts[3]), raw.offset) if int(parts[2]) == partition else -1
            return Origin(usable_time(int(parts[1])) or 0, partition, offset, "repair")
        time_ms = usable_time(raw.timestamp_ms)
        if self._batch.is_preview:
            return Origin(time_ms, partition, raw.offset, "preview")
        if not self.is_new:
            return Origin(self._batch.first_read.get(raw.offset) or time_ms or 0, partition, raw.offset)
        if self.is_tombstone and (time_ms is None or time_ms > now_ms() + _SLIGHTLY_AHEAD_MS):
            self._batch.first_read.setdefault(raw.offset, now_ms())
        return Origin(time_ms, partition, raw.offset)

    def decoded(self) -> Any:
        return self._topic.session.codec.decode(self._topic.kind, self.raw.value)

    def erased_at_ms(self) -> int | None:
        time_ms = time_in(dict(self.raw.headers).get(ERASED_AT))
        return None if time_ms and is_ahead(time_ms) else time_ms

    def is_for(self, bucket: Bucket) -> bool:
        for buckets, start, place in self._batch.moves or ():
            if bucket in buckets:
                return start <= self.raw.offset < place.offset
        return self._batch.moves is None

    async def write_again(self, key: bytes, record: Any, sending: Sending) -> None:
        if (cause := (self._topic.name, self.raw.offset)) not in self._batch.sent:
            try:
                await self._topic.publish(key, record, sending)
            except RefusedError as error:
                await self.give_up(Failure("refused", str(error)))
            self._batch.sent.add(cause)

    async def write_repair(self, key: bytes, record: Any, sent_at_ms: int) -> None:
        partition = self._batch.partition
        # Release 0.2 reads no header, but with this time an erasure that is on its way still covers the record.
        sending = Sending(max(sent_at_ms, 1), partition if key == self.key else None)
        await self.write_again(key, record, sending._replace(repairs=(sent_at_ms, partition, self.offset)))

    async def give_up_on_row(self) -> None:
        await self.give_up(Failure("stage_failed", "its row in Redis is unreadable"))

    async def give_up(self, failure: Failure) -> None:
        if (cause := ("dead-letters", self.raw.offset)) not in self._batch.sent:
            message = incoming(self._topic.full_name, self._batch.partition, self.raw)
            await self._topic.letters.write(self._topic.name, message, failure)
            self._batch.sent.add(cause)
