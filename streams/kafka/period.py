"""Reads what a topic got in a period of time. It creates no topic, joins no group and registers no schema."""

import contextlib
from collections.abc import AsyncIterator, Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, TypeVar

from feedsieve.config import Settings
from feedsieve.schemas import BadInputError
from feedsieve.schemas.codec import Codec
from feedsieve.streams.codecs import build_codec
from feedsieve.streams.errors import UnavailableError
from feedsieve.streams.kafka.aiokafka_writer import open_writer
from feedsieve.streams.kafka.reader import Reader, open_reader
from feedsieve.streams.kafka.registry import Registry
from feedsieve.streams.kafka.topics import check_topic_names, full_name
from feedsieve.streams.timing import now_ms, usable_time

Decoded = TypeVar("Decoded")


class MissingTopicError(UnavailableError):
    """The topic does not exist, or this user may not know of it."""


class Message(NamedTuple):
    place: str
    time_ms: int  # Kafka's, or where that is of no use, that of the record before it
    value: bytes | None


@dataclass
class Period:
    reader: Reader
    codec: Codec
    registry: Registry
    since_ms: int
    until_ms: int | None

    async def read(
        self, decode: Callable[[Message], Decoded], on_unreadable: Callable[[str, str], None]
    ) -> AsyncIterator[Decoded]:
        """`decode` may use `codec`. `on_unreadable` gets the place and the problem of each record that is left out."""

        def on_damage(partition: Any, offset: int) -> None:
            on_unreadable(_place(partition, offset), "its batch is damaged, or has a header whose name is not UTF-8")

        times: dict[int, int] = {}
        async for records in self.reader.to_the_end(on_damage):
            for record in records:
                time_ms = usable_time(record.timestamp) or times.get(record.partition) or now_ms()
                times[record.partition] = time_ms
                # Producers set the times, so these are in no strict order.
                if time_ms < self.since_ms or (self.until_ms is not None and time_ms >= self.until_ms):
                    continue
                message = Message(_place(record, record.offset), time_ms, record.value)
                try:
                    decoded = await self.registry.with_schemas(partial(decode, message))
                except BadInputError as error:
                    on_unreadable(message.place, str(error))
                else:
                    yield decoded


@contextlib.asynccontextmanager
async def open_period(settings: Settings, topic: str, since_ms: int, until_ms: int | None) -> AsyncIterator[Period]:
    """The period ends before `until_ms`, and at the latest where the topic ends now."""
    check_topic_names(settings)
    codec, name = build_codec(settings), full_name(settings, topic)
    async with open_writer(settings) as kafka:
        partitions = (await kafka.partitions([name])).get(name)
    if not partitions:
        raise MissingTopicError(
            f"the topic {name} is missing on Kafka at {settings.kafka.bootstrap_servers}, or hidden from this user; "
            "give this command the workers' settings"
        )
    async with (
        open_reader(settings, {topic: partitions}, since_ms) as reader,
        contextlib.AsyncExitStack() as stack,
    ):
        stack.push_async_callback((registry := Registry(settings, codec)).close)
        yield Period(reader, codec, registry, since_ms, until_ms)


def _place(partition: Any, offset: int) -> str:
    return f"{partition.topic}, partition {partition.partition}, offset {offset}"
