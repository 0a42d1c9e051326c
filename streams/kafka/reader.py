"""Reads topics outside any consumer group, so that it moves nobody's offsets."""

import contextlib
from collections.abc import AsyncIterator, Callable, Iterator, Mapping
from itertools import accumulate, pairwise
from time import monotonic
from typing import Any

from aiokafka import TopicPartition
from aiokafka.errors import CorruptRecordException, KafkaError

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

    async def to_the_end(self, on_damage: Callable[[Any, int], None] | None = None) -> AsyncIterator[list[Any]]:
        """Batches, some of them empty, of what the topics held when the reader was opened. It may be called again.

        `on_damage` gets the partition and offset of each record that cannot be unpacked, which otherwise ends it.
        """
        consumer, places, is_stepping = self._consumer, dict(self._starts), False
        self._seek(places)
        progressed_at = monotonic()
        while unread := [tp for tp, end in self._ends.items() if places[tp] < end]:
            # An error does not say where it is from, so after the first we take one record at a time.
            wanted = unread[:1] if is_stepping else unread
            consumer.pause(*(self._ends.keys() - wanted))
            consumer.resume(*wanted)
            with _reading():
                try:
                    fetched = await consumer.getmany(*wanted, timeout_ms=500, max_records=1 if is_stepping else 500)
                except (CorruptRecordException, UnicodeDecodeError):
                    if not on_damage:
                        raise
                    if is_stepping:
                        on_damage(wanted[0], places[wanted[0]])
                        places[wanted[0]] += 1
                    self._seek(places)
                    is_stepping, progressed_at = True, monotonic()
                    continue
                places |= {tp: await consumer.position(tp) for tp in wanted}
            yield [record for tp, records in fetched.items() for record in records if record.offset < self._ends[tp]]
            if fetched:
                progressed_at = monotonic()
            elif monotonic() - progressed_at > _GIVE_UP_SECONDS:
                raise UnavailableError("Kafka stopped answering while a topic was being read")

    async def may_lack_the_oldest(self) -> bool:
        """Whether Kafka has deleted the record right before some partition's start, or later ones."""
        with _reading():
            oldest = await self._consumer.beginning_offsets(list(self._starts))
        return any(oldest[tp] >= max(start, 1) for tp, start in self._starts.items())

    async def end_at(self, time_ms: int) -> None:
        """Ends each partition before its first record of that time or a later one."""
        with _reading():
            found = await self._consumer.offsets_for_times(dict.fromkeys(self._ends, time_ms))
        self._ends = {tp: min(end, found[tp].offset) if found[tp] else end for tp, end in self._ends.items()}

    @property
    def size(self) -> int:
        """How many offsets there are to read. Not each holds a record."""
        return sum(self._sizes())

    def keep_newest(self, count: int) -> None:
        """Leaves at most so many offsets to read, from each partition by its share."""
        if (total := self.size) > count:
            edges = pairwise(count * upto // total for upto in accumulate(self._sizes(), initial=0))
            shares = [high - low for low, high in edges]
            self._starts = {tp: end - share for (tp, end), share in zip(self._ends.items(), shares, strict=True)}

    def _sizes(self) -> list[int]:
        return [max(0, end - self._starts[tp]) for tp, end in self._ends.items()]

    def _seek(self, places: Mapping[Any, int]) -> None:
        for tp, offset in places.items():
            self._consumer.seek(tp, offset)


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
