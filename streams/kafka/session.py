"""What the worker, the client and the commands all need before they can use the topics."""

import contextlib
from collections.abc import AsyncIterator
from dataclasses import dataclass

from feedsieve.config import Settings
from feedsieve.schemas.codec import Codec
from feedsieve.streams.codecs import build_codec
from feedsieve.streams.kafka.connection import connected, new_producer
from feedsieve.streams.kafka.publisher import Publisher
from feedsieve.streams.kafka.reader import Reader, open_reader
from feedsieve.streams.kafka.registry import Registry
from feedsieve.streams.kafka.topics import create_missing_topics


@dataclass
class KafkaSession:
    settings: Settings
    codec: Codec
    registry: Registry
    publisher: Publisher
    partitions: dict[str, list[int]]

    @contextlib.asynccontextmanager
    async def read(self, *topics: str, since_ms: int | None) -> AsyncIterator[Reader]:
        self.partitions = await create_missing_topics(self.settings)  # partitions may have been added
        async with open_reader(self.settings, {topic: self.partitions[topic] for topic in topics}, since_ms) as reader:
            yield reader


@contextlib.asynccontextmanager
async def open_session(settings: Settings, codec: Codec | None = None) -> AsyncIterator[KafkaSession]:
    """Creates missing topics first: a broker that made them on first use would give them the wrong limits."""
    codec = codec or build_codec(settings)
    partitions = await create_missing_topics(settings)
    registry = Registry(settings, codec)
    try:
        async with connected(new_producer(settings), settings) as producer:
            yield KafkaSession(settings, codec, registry, Publisher(producer, settings), partitions)
    finally:
        await registry.close()
