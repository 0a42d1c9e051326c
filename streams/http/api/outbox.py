"""Publishes in the background what a caller need not wait for. While Kafka is away it holds only so much."""

import asyncio
from collections.abc import Awaitable, Callable
from functools import partial

from feedsieve.filters.engine.failures import Failure
from feedsieve.streams.agents.dead_letters import DeadLetterWriter
from feedsieve.streams.kafka.headers import Headers
from feedsieve.streams.kafka.publisher import Publisher
from feedsieve.streams.monitoring.metrics import Metrics
from feedsieve.streams.pipeline.messages import Incoming

_MAX_BYTES = 2**25
# What a waiting task weighs.
_OVERHEAD_BYTES = 4096


class Outbox:
    def __init__(self, publisher: Publisher, letters: DeadLetterWriter, metrics: Metrics) -> None:
        self._publisher = publisher
        self._letters = letters
        self._unsent = {topic: metrics.api_unsent.labels(topic) for topic in ("feeds", "decisions", "dead-letters")}
        self._waiting: set[asyncio.Future[object]] = set()
        self._bytes = dict.fromkeys(self._unsent, 0)

    async def send(self, topic: str, key: bytes, value: bytes, headers: Headers) -> None:
        self._add(topic, len(value), partial(self._publisher.send, topic, key, value, headers))

    async def write_letter(self, stage: str, message: Incoming, failure: Failure, filter_name: str | None) -> None:
        write = partial(self._letters.write, stage, message, failure, filter_name)
        self._add("dead-letters", len(message.value or b""), write)

    async def flush(self, seconds: float) -> None:
        if self._waiting:
            _, late = await asyncio.wait(self._waiting, timeout=seconds)
            for task in late:
                task.cancel()

    def _add(self, topic: str, size: int, send: Callable[[], Awaitable[object]]) -> None:
        if self._bytes[topic] > _MAX_BYTES:
            self._unsent[topic].inc()
            return
        self._bytes[topic] += size + _OVERHEAD_BYTES
        self._waiting.add(task := asyncio.ensure_future(send()))
        task.add_done_callback(partial(self._on_done, topic, size))

    def _on_done(self, topic: str, size: int, task: asyncio.Future[object]) -> None:
        self._waiting.remove(task)
        self._bytes[topic] -= size + _OVERHEAD_BYTES
        if task.cancelled() or task.exception():
            self._unsent[topic].inc()
