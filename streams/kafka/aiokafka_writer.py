"""The Writer of interface.py, for the client and the commands."""

import contextlib
import logging
from collections.abc import AsyncIterator, Iterator, Sequence
from typing import Any

from aiokafka import errors
from aiokafka.admin import AIOKafkaAdminClient, NewTopic
from aiokafka.admin.config_resource import ConfigResource, ConfigResourceType

from feedsieve.config import Settings
from feedsieve.streams.errors import UnavailableError
from feedsieve.streams.kafka.broker_watch import watching_brokers
from feedsieve.streams.kafka.connection import (
    client_options,
    connected,
    new_producer,
    partition_of,
    with_answering_server,
    workers_own_properties,
)
from feedsieve.streams.kafka.interface import Outgoing, RefusedError, Sent, TopicSpec

log = logging.getLogger("feedsieve.kafka")

_REFUSALS = (
    errors.MessageSizeTooLargeError,
    errors.RecordListTooLargeError,
    errors.InvalidTopicError,
    errors.InvalidTimestampError,
    errors.TopicAuthorizationFailedError,
    errors.PolicyViolationError,
    errors.UnknownError,  # how aiokafka reports INVALID_RECORD
)
_NOT_ALLOWED = (errors.InvalidReplicationFactorError, errors.InvalidConfigurationError, errors.PolicyViolationError)


class AiokafkaWriter:
    def __init__(self, producer: Any, admin: Any) -> None:
        self._producer = producer
        self._admin = admin

    async def send(self, message: Outgoing, alone: bool) -> Sent:
        topic, key, value, headers, timestamp_ms, partition = message
        with _as_unavailable():
            partitions = await self._known_partitions(topic)
            partition = partition_of(key, partitions) if partition is None else partition
            try:
                if alone:
                    batch = self._producer.create_batch()
                    batch.append(key=key, value=value, headers=headers, timestamp=timestamp_ms)
                    batch.close()
                    sent = await self._producer.send_batch(batch, topic, partition=partition)
                else:
                    sent = await self._producer.send(topic, value, key, partition, timestamp_ms, headers)
                written = await sent
            except _REFUSALS as error:
                raise RefusedError(type(error).__name__) from None
        return Sent(written.partition, written.offset, written.timestamp)

    async def partitions(self, topics: Sequence[str]) -> dict[str, list[int]]:
        with _as_unavailable():
            cluster = await self._metadata()
        return {name: sorted(found) for name in topics if (found := cluster.partitions_for_topic(name))}

    async def broker_defaults(self) -> dict[str, str]:
        with contextlib.suppress(errors.KafkaError, TimeoutError):
            broker, *_ = (await self._metadata()).brokers()
            (response,) = await self._admin.describe_configs(
                [ConfigResource(ConfigResourceType.BROKER, str(broker.nodeId))]
            )
            return {
                name: value for *_, entries in response.resources for name, value, *_ in entries if value is not None
            }
        return {}

    async def create(self, topics: Sequence[TopicSpec]) -> None:
        with _as_unavailable():
            response = await self._admin.create_topics(list(map(_new_topic, topics)))
        for _, code, *words in response.topic_errors:
            if code and errors.for_code(code) is not errors.TopicAlreadyExistsError:
                kind = RefusedError if errors.for_code(code) in _NOT_ALLOWED else UnavailableError
                raise kind(next(filter(None, words), errors.for_code(code).__name__))

    async def _metadata(self) -> Any:
        """Of all topics, as naming one could make the broker create it with its own defaults.

        The admin client's own call asks one broker, which may be down. This one goes through them all.
        """
        with contextlib.suppress(errors.KafkaError):  # a broker ends an expired login's connection at its next use
            return await self._admin._client.fetch_all_metadata()
        return await self._admin._client.fetch_all_metadata()

    async def _known_partitions(self, topic: str) -> list[int]:
        """The producer would name a topic that it does not know, and so have the broker create it."""
        client = self._producer.client
        if not client.cluster.partitions_for_topic(topic):
            await client.force_metadata_update()
        if partitions := client.cluster.partitions_for_topic(topic):
            return list(partitions)
        raise UnavailableError("the topic does not exist")


@contextlib.asynccontextmanager
async def open_writer(settings: Settings) -> AsyncIterator[AiokafkaWriter]:
    if unused := workers_own_properties(settings):
        log.warning("kafka.properties: only workers use %s", ", ".join(unused))
    chosen = await with_answering_server(settings)
    async with (
        connected(AIOKafkaAdminClient(**client_options(chosen)), chosen) as admin,
        connected(new_producer(chosen), chosen) as producer,
        watching_brokers(settings, producer.client.cluster, admin._client.cluster),
    ):
        yield AiokafkaWriter(producer, admin)


@contextlib.contextmanager
def _as_unavailable() -> Iterator[None]:
    try:
        yield
    except (errors.KafkaError, TimeoutError) as error:
        raise UnavailableError(type(error).__name__) from None


def _new_topic(spec: TopicSpec) -> Any:
    new = NewTopic(spec.name, spec.partitions, 1, topic_configs=spec.config)
    new.replication_factor = spec.replicas  # the constructor does not take "the broker's default"
    return new
