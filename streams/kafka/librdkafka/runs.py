"""Keeps a consumer's place in each partition, and turns what a poll gave into runs of records."""

import contextlib
import logging
from collections.abc import Collection, Iterable
from operator import methodcaller
from typing import Any

from confluent_kafka import OFFSET_BEGINNING, KafkaError, KafkaException, TopicPartition

from feedsieve.streams.kafka.interface import Record, Run
from feedsieve.streams.monitoring.throttle import Throttle

log = logging.getLogger("feedsieve.kafka")

_UNREADABLE_BATCH = {KafkaError._BAD_MSG, KafkaError._BAD_COMPRESSION}
# For a name that is not UTF-8, headers() sets an error and still returns. A plain call in warm code misses that,
# and the error surfaces somewhere else.
_headers_of = methodcaller("headers")


class RunReader:
    """Only the polling thread uses it."""

    def __init__(self, kafka: Any, topic: str) -> None:
        # None where reading starts at the beginning, wherever that is.
        self.positions: dict[int, int | None] = {}
        self.is_paused = False
        self._kafka = kafka
        self._topic = topic
        self._has_reached_end: set[int] = set()
        self._unsought: set[int] = set()
        self._warnings = Throttle(seconds=5)

    def add(self, positions: dict[int, int | None]) -> None:
        self._place_anew()
        self.positions.update(positions)

    def remove(self, partitions: Collection[int]) -> None:
        self._place_anew()
        self.positions = {number: at for number, at in self.positions.items() if number not in partitions}
        self._has_reached_end.difference_update(partitions)
        self._unsought.difference_update(partitions)

    def _place_anew(self) -> None:
        """librdkafka remembers our pause across assignments, and itself pauses every partition around a rebalance."""
        self.set_paused(False)
        self._unsought.update(self.positions)

    def place_of(self, partition: int) -> Any:
        offset = self.positions[partition]
        return TopicPartition(self._topic, partition, OFFSET_BEGINNING if offset is None else offset)

    def seek(self, partition: int, offset: int) -> None:
        self.positions[partition] = offset
        self._unsought.add(partition)
        self.retry_seeks()

    def retry_seeks(self) -> None:
        """librdkafka refuses a seek until it has begun to fetch that partition."""
        for partition in list(self._unsought):
            with contextlib.suppress(KafkaException):
                self._kafka.seek(self.place_of(partition))
                self._unsought.remove(partition)

    def set_paused(self, is_paused: bool) -> None:
        if is_paused == self.is_paused:
            return
        self.is_paused = is_paused
        (self._kafka.pause if is_paused else self._kafka.resume)(list(map(self.place_of, self.positions)))
        if not is_paused:
            # By itself it would go on after the last message that it handed out, whatever was sought since.
            self._unsought.update(self.positions)

    def runs(self, messages: Iterable[Any]) -> list[Run]:
        by_partition: dict[int, list[Any]] = {}
        for message in messages:
            by_partition.setdefault(message.partition(), []).append(message)
        return [run for partition, found in by_partition.items() if (run := self._run(partition, found))]

    def _run(self, partition: int, messages: list[Any]) -> Run | None:
        if partition in self._unsought:
            return None
        start = end = self.positions.get(partition)
        records, is_last = [], False
        for message in messages:
            if (error := message.error()) is None:
                records.append(record := _record(message))
                end, is_last = record.offset + 1, False
            elif error.code() == KafkaError._PARTITION_EOF:
                # Also past transaction markers and aborted records, which nothing else tells of.
                end, is_last = message.offset(), True
            elif error.code() in _UNREADABLE_BATCH and partition in self.positions:
                # librdkafka would fetch it for ever. Its length is unknown, so we step through it.
                offset = max(end or 0, message.offset())
                records.append(Record(offset, -1, None, None, (), f"its Kafka batch is unreadable: {error.str()}"))
                self.seek(partition, end := offset + 1)
                break
            elif self._warnings.allows(error.code()):
                log.warning("cannot read from %s (%s); trying again", self._topic, error.str())

        is_first_end = is_last and partition not in self._has_reached_end
        if end is None or partition not in self.positions or not (records or end != start or is_first_end):
            return None
        if is_last:
            self._has_reached_end.add(partition)
        self.positions[partition] = end
        first = records[0].offset if records else end
        if start is None:
            return Run(partition, first, end, records, 0, is_last)
        return Run(partition, start, end, records, self._deleted(partition, start, first), is_last)

    def _deleted(self, partition: int, wanted: int, found: int) -> int:
        if found < wanted:
            log.error(
                "%s-%d was cut back or made anew: reading goes from %d to %d", self._topic, partition, wanted, found
            )
        if found <= wanted:
            return 0
        oldest, _ = self._kafka.get_watermark_offsets(TopicPartition(self._topic, partition), cached=True)
        if (count := min(int(oldest), found) - wanted) <= 0:
            return 0
        log.error(
            "offsets %d to %d of %s-%d are lost: Kafka deleted them before they were read",
            *(wanted, wanted + count - 1, self._topic, partition),
        )
        return count


def _record(message: Any) -> Record:
    try:
        headers = _headers_of(message) or ()
    except (UnicodeDecodeError, SystemError):
        headers = ()  # no reason to lose a request or a label
    return Record(message.offset(), message.timestamp()[1], message.key(), message.value(), headers)
