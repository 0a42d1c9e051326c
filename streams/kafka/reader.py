"""Reads topics outside any consumer group, so that it moves nobody's offsets."""

import contextlib
from collections.abc import AsyncIterator, Iterator, Mapping
from time import monotonic
from typing import Any

from aiokafka import TopicPartition
from aiokafka.errors import KafkaError

from feedsieve.config import Settings
from feedsieve.streams.errors import UnavailableError
from feedsieve.streams.kafka.broker_watch import watching_brokers
from feedsieve.streams.kafka.connection import connected, new_consumer, with_answering_server
from feedsieve.streams.kafka.topics import full_name

_GIVE_UP_SECONDS = 20


@contextlib.contextmanager
def _reading() -> Iterator[None]:
    try:
        yield
    except (KafkaError, UnicodeDecodeError) as error:
        raise UnavailableError(f"cannot read from Kafka ({type(error).__name__})") from None


class Reader:
    def __init__(self, consumer: Any, starts: Mapping[Any, int], ends: Mapping[Any, int]) -> None:
        self._consumer = consumer
        self._starts = starts
        self._ends = ends

    async def follow(self) -> AsyncIterator[Any]:
        while True:
            with _reading():
                fetched = await self._consumer.getmany(timeout_ms=1000)
            for records in fetched.values():
                for record in records:
                    yield record

    async def to_the_end(self) -> AsyncIterator[list[Any]]:
        """Batches, some of them empty, of what the topics held when the reader was opened."""
        unread = {tp for tp, end in self._ends.items() if self._starts[tp] < end}
        progressed_at = monotonic()
        while unread:
            self._consumer.pause(*(self._ends.keys() - unread))
            with _reading():
                fetched = await self._consumer.getmany(*unread, timeout_ms=500, max_records=500)
                unread = {tp for tp in unread if await self._consumer.position(tp) < self._ends[tp]}
            yield [record for tp, records in fetched.items() for record in records if record.offset < self._ends[tp]]
            if fetched:
                progressed_at = monotonic()
            elif monotonic() - progressed_at > _GIVE_UP_SECONDS:
                raise UnavailableError("Kafka stopped answering while a topic was being read")


@contextlib.asynccontextmanager
async def open_reader(
    settings: Settings, partitions: Mapping[str, list[int]], since_ms: int | None
) -> AsyncIterator[Reader]:
    """`partitions` is by short topic name. With `since_ms` None, only new messages are read."""
    chosen = await with_answering_server(settings)
    async with (
        connected(new_consumer(chosen), chosen) as consumer,
        watching_brokers(settings, consumer._client.cluster),
    ):
        assigned = [
            TopicPartition(full_name(settings, name), p) for name, numbers in partitions.items() for p in numbers
        ]
        with _reading():
            # Before assign(), since after it these would queue behind a waiting fetch.
            starts = ends = await consumer.end_offsets(assigned)
            if since_ms is not None and since_ms <= 0:
                # Not by time, which passes over records with none, and over a partition whose first segment is empty.
                starts = await consumer.beginning_offsets(assigned)
            elif since_ms is not None:
                found = await consumer.offsets_for_times(dict.fromkeys(assigned, since_ms))
                starts = {tp: found[tp].offset if found[tp] else ends[tp] for tp in assigned}
        consumer.assign(assigned)
        consumer._client.set_topics([])  # all, since asking for a deleted one by name could have the broker create it
        for tp, offset in starts.items():
            consumer.seek(tp, offset)
        yield Reader(consumer, starts, ends)
