"""What the worker, the client and the commands all need before they can use the topics."""

import contextlib
from collections.abc import AsyncIterator
from dataclasses import dataclass

from feedsieve.config import Settings
from feedsieve.schemas.codec import Codec
from feedsieve.streams.codecs import build_codec
from feedsieve.streams.kafka.aiokafka_writer import open_writer
from feedsieve.streams.kafka.interface import Writer
from feedsieve.streams.kafka.publisher import Publisher
from feedsieve.streams.kafka.reader import Reader, open_reader
from feedsieve.streams.kafka.registry import Registry
from feedsieve.streams.kafka.topics import check_topic_names, create_missing_topics


@dataclass
class KafkaSession:
    settings: Settings
    codec: Codec
    registry: Registry
    publisher: Publisher
    partitions: dict[str, list[int]]
    kafka: Writer

    @contextlib.asynccontextmanager
    async def read(self, *topics: str, since_ms: int | None) -> AsyncIterator[Reader]:
        self.partitions = await create_missing_topics(self.kafka, self.settings)  # partitions may have been added
        partitions = {topic: self.partitions[topic] for topic in topics}
        async with open_reader(self.settings, partitions, since_ms) as reader:
            yield reader


@contextlib.asynccontextmanager
async def open_session(
    settings: Settings, codec: Codec | None = None, kafka: Writer | None = None
) -> AsyncIterator[KafkaSession]:
    """Creates missing topics first: a broker that made them on first use would give them the wrong limits."""
    check_topic_names(settings)
    codec = codec or build_codec(settings)
    async with contextlib.AsyncExitStack() as stack:
        kafka = kafka or await stack.enter_async_context(open_writer(settings))
        partitions = await create_missing_topics(kafka, settings)
        registry = Registry(settings, codec)
        stack.push_async_callback(registry.close)
        yield KafkaSession(settings, codec, registry, Publisher(kafka, settings), partitions, kafka)
