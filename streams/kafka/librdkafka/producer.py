"""librdkafka's producer, with an acknowledgement that can be awaited."""

import asyncio
from functools import partial
from typing import Any

import confluent_kafka
from confluent_kafka import KafkaError, KafkaException

from feedsieve.streams.errors import UnavailableError
from feedsieve.streams.kafka.interface import ForbiddenError, Outgoing, RefusedError, Sent
from feedsieve.streams.kafka.librdkafka.threads import PollingThread, settle, tell

_BY_KEY = -1
_REFUSALS = {
    KafkaError.MSG_SIZE_TOO_LARGE,
    KafkaError.RECORD_LIST_TOO_LARGE,
    KafkaError.TOPIC_EXCEPTION,
    KafkaError.INVALID_TIMESTAMP,
    KafkaError.INVALID_RECORD,
    KafkaError.POLICY_VIOLATION,
}


class Producer:
    def __init__(self, options: dict[str, Any]) -> None:
        self._kafka: Any = confluent_kafka.Producer(options)
        self._loop = asyncio.get_running_loop()
        self._is_closing = False
        self._unsent: list[tuple[Outgoing, asyncio.Future[Sent]]] = []
        self._thread = PollingThread("producer", self._poll)

    def send(self, message: Outgoing) -> asyncio.Future[Sent]:
        """The messages of one turn of the event loop leave together, so that they share wake-ups and requests."""
        if not self._unsent:
            self._loop.call_soon(self._send_all)
        acknowledged: asyncio.Future[Sent] = self._loop.create_future()
        self._unsent.append((message, acknowledged))
        return acknowledged

    def _send_all(self) -> None:
        unsent, self._unsent = self._unsent, []
        for message, acknowledged in unsent:
            self._produce(message, acknowledged)

    def _produce(self, message: Outgoing, acknowledged: asyncio.Future[Sent]) -> None:
        try:
            self._kafka.produce(
                message.topic,
                message.value,
                message.key,
                partition=_BY_KEY if message.partition is None else message.partition,
                on_delivery=partial(self._on_delivery, acknowledged),
                timestamp=message.timestamp_ms or 0,
                headers=message.headers,
            )
        except KafkaException as error:
            settle(acknowledged, _as_ours(error.args[0]))
        except BufferError:
            settle(acknowledged, UnavailableError("the producer's queue is full"))
        except Exception as error:
            settle(acknowledged, error)

    async def close(self) -> None:
        """What still waits belongs to messages that were not committed."""
        self._is_closing = True
        self._kafka.purge(blocking=False)
        await self._thread.join()

    def _poll(self) -> None:
        while not self._is_closing:
            self._kafka.poll(0.2)

    def _on_delivery(self, acknowledged: asyncio.Future[Sent], error: KafkaError | None, message: Any) -> None:
        sent = Sent(message.partition(), message.offset() or 0, message.timestamp()[1])
        tell(self._loop, settle, acknowledged, None if error is None else _as_ours(error), sent)


def _as_ours(error: KafkaError) -> Exception:
    if error.code() == KafkaError.TOPIC_AUTHORIZATION_FAILED:
        return ForbiddenError(error.str())
    return (RefusedError if error.code() in _REFUSALS else UnavailableError)(error.str())
