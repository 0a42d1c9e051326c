"""Commits without holding up the polling thread, since Kafka answers none while the group rebalances."""

import asyncio
from collections import deque
from collections.abc import Container
from typing import Any

from confluent_kafka import KafkaException

from feedsieve.streams.errors import UnavailableError
from feedsieve.streams.kafka.librdkafka.threads import settle, tell


class Commits:
    """One at a time, so that none overtakes another. Only the polling thread uses it."""

    def __init__(self, loop: asyncio.AbstractEventLoop) -> None:
        self._loop = loop
        self._waiting: deque[tuple[list[Any], asyncio.Future[None]]] = deque()
        self._sent: asyncio.Future[None] | None = None

    @property
    def are_waiting(self) -> bool:
        return bool(self._waiting)

    @property
    def are_pending(self) -> bool:
        return bool(self._sent or self._waiting)

    def add(self, offsets: list[Any], done: asyncio.Future[None]) -> None:
        self._waiting.append((offsets, done))

    def send_next(self, kafka: Any, ours: Container[int]) -> None:
        """A poll brings its answer to on_commit."""
        while self._waiting and not self._sent:
            offsets, done = self._waiting.popleft()
            if done.cancelled() or not (offsets := [one for one in offsets if one.partition in ours]):
                self._end(done, "its partitions have moved")
                continue
            try:
                kafka.commit(offsets=offsets, asynchronous=True)
            except KafkaException as error:
                self._end(done, error.args[0].str())
            else:
                self._sent = done

    def on_commit(self, error: Any, offsets: list[Any]) -> None:
        if self._sent:
            self._end(self._sent, error.str() if error else _fault_in(offsets))
        self._sent = None

    def send_and_wait(self, kafka: Any) -> None:
        """Within a rebalance's callback, where nothing can be polled."""
        if self._sent:
            self._end(self._sent, "the group is rebalancing")
        while self._waiting:
            offsets, done = self._waiting.popleft()
            try:
                if not done.cancelled():
                    self._end(done, _fault_in(kafka.commit(offsets=offsets, asynchronous=False)))
            except KafkaException as error:
                self._end(done, error.args[0].str())

    def _end(self, done: asyncio.Future[None], fault: str | None) -> None:
        tell(self._loop, settle, done, UnavailableError(fault) if fault else None)


def _fault_in(offsets: list[Any]) -> str | None:
    return next((one.error.str() for one in offsets if one.error), None)
