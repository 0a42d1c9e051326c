"""Sends a message until Kafka has acknowledged it, or has refused it for good."""

import asyncio
import logging
from typing import Any

from aiokafka import errors

from feedsieve.config import Settings
from feedsieve.streams.kafka.connection import partition_of
from feedsieve.streams.kafka.headers import Headers
from feedsieve.streams.kafka.topics import full_name
from feedsieve.streams.monitoring.throttle import Throttle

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
_RETRY_SECONDS = 0.25


class RefusedError(Exception):
    """Sending the same message again cannot help."""


class Publisher:
    def __init__(self, producer: Any, settings: Settings) -> None:
        self._producer = producer
        self._settings = settings
        self._warnings = Throttle(seconds=5)

    async def send(
        self,
        topic: str,
        key: bytes,
        value: bytes | None,
        headers: Headers | None = None,
        timestamp_ms: int | None = None,
    ) -> None:
        name, alone = full_name(self._settings, topic), False
        while True:
            try:
                if alone:
                    await self._send_alone(name, key, value, headers, timestamp_ms)
                else:
                    await (await self._producer.send(name, value, key, headers=headers, timestamp_ms=timestamp_ms))
                return
            except _REFUSALS as error:
                if alone:
                    size = len(value or b"")
                    raise RefusedError(f"Kafka refused {size:,} bytes for {name}: {type(error).__name__}") from None
                # Kafka refuses whole batches, so the fault may be a neighbour's.
                alone = True
            except errors.KafkaError as error:
                if self._warnings.allows(topic):
                    log.warning("cannot write to %s (%s); trying again", name, type(error).__name__)
                await asyncio.sleep(_RETRY_SECONDS)

    async def _send_alone(
        self, name: str, key: bytes, value: bytes | None, headers: Headers | None, timestamp_ms: int | None
    ) -> None:
        partitions = list(await self._producer.partitions_for(name))
        batch = self._producer.create_batch()
        batch.append(key=key, value=value, headers=headers or [], timestamp=timestamp_ms)
        batch.close()
        partition = partition_of(key, partitions)
        await (await self._producer.send_batch(batch, name, partition=partition))
