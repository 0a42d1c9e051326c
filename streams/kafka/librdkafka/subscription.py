"""A consumer group's member, polled by a thread of its own.

confluent-kafka lets one thread into a consumer at a time, so that thread also makes every other call. It reads one
poll ahead of the event loop.
"""

import asyncio
import contextlib
import queue
from collections.abc import Callable, Coroutine, Mapping
from time import monotonic
from typing import Any

import confluent_kafka
from confluent_kafka import KafkaException, TopicPartition

from feedsieve.streams.errors import UnavailableError
from feedsieve.streams.kafka.interface import Commit, Member, Run
from feedsieve.streams.kafka.librdkafka.runs import RunReader
from feedsieve.streams.kafka.librdkafka.threads import PollingThread, settle, tell

# A table's batch takes as many turns of a busy event loop, whatever its size.
_MAX_RECORDS = 3000
# A poll cannot be interrupted, so a call waits this long at worst. While calls come thick and fast, polls are brief.
_POLL_SECONDS, _BRIEF_POLL_SECONDS, _BUSY_SECONDS = 0.1, 0.001, 0.25
# Rebalances are served by polling. A stage that takes nothing for this long is paused, so that polling can go on.
_PAUSE_AFTER_SECONDS = 1.0


class Subscription:
    def __init__(self, options: dict[str, Any], topic: str, member: Member) -> None:
        self._topic = topic
        self._member = member
        self._loop = asyncio.get_running_loop()
        self._calls: queue.SimpleQueue[Callable[[], None]] = queue.SimpleQueue()
        # The event loop's.
        self._runs: list[Run] = []
        self._has_news = asyncio.Event()
        # The thread's.
        self._kafka: Any = confluent_kafka.Consumer(options)
        self._reader = RunReader(self._kafka, topic)
        self._polled: list[Any] = []
        self._is_wanted, self._is_closing = True, False
        self._called_at = self._busy_until = 0.0
        self._thread = PollingThread(topic, self._poll_until_closed)
        self._thread.ended.add_done_callback(lambda _: self._has_news.set())

    async def fetch(self) -> list[Run]:
        while not self._runs:
            if self._thread.ended.done():
                raise UnavailableError(f"the consumer of {self._topic} failed: {self._thread.ended.exception()}")
            self._has_news.clear()
            await self._has_news.wait()
        runs, self._runs = self._runs, []
        self._calls.put(self._want_more)
        return runs

    async def commit(self, commits: Mapping[int, Commit]) -> None:
        offsets = [TopicPartition(self._topic, partition, *commit) for partition, commit in commits.items()]

        def commit() -> None:
            for one in self._kafka.commit(offsets=offsets, asynchronous=False):
                if one.error:
                    raise KafkaException(one.error)

        await self._call(commit)

    async def seek(self, partition: int, offset: int) -> None:
        def seek() -> None:
            if partition in self._reader.positions:
                self._reader.seek(partition, offset)
                tell(self._loop, self._drop_unfetched, partition)

        await self._call(seek)

    async def close(self) -> None:
        self._is_closing = True
        self._calls.put(_wake)
        await self._thread.join()

    async def _call(self, action: Callable[[], None]) -> None:
        done: asyncio.Future[None] = self._loop.create_future()

        def call() -> None:
            if monotonic() - self._called_at < _BUSY_SECONDS:
                self._busy_until = monotonic() + _BUSY_SECONDS
            self._called_at = monotonic()
            try:
                if not done.cancelled():
                    action()
            except KafkaException as error:
                tell(self._loop, settle, done, UnavailableError(error.args[0].str()))
            else:
                tell(self._loop, settle, done, None)

        self._calls.put(call)
        await done

    def _offer(self, runs: list[Run]) -> None:
        self._runs += runs
        self._has_news.set()

    def _drop_unfetched(self, partition: int | None = None) -> None:
        if self._runs:
            self._runs = [run for run in self._runs if partition not in (None, run.partition)]
            if not self._runs:
                self._calls.put(self._want_more)

    # From here on, in the thread.

    def _poll_until_closed(self) -> None:
        self._kafka.subscribe([self._topic], on_assign=self._on_assign, on_revoke=self._on_revoke)
        try:
            while not self._is_closing:
                patience = _POLL_SECONDS if self._reader.is_paused else _PAUSE_AFTER_SECONDS
                self._serve_calls(lambda: self._is_wanted, patience)
                self._reader.set_paused(not self._is_wanted)
                self._reader.retry_seeks()
                if runs := self._poll():
                    self._is_wanted = False
                    tell(self._loop, self._offer, runs)
        finally:
            self._is_closing = True
            self._kafka.close()

    def _poll(self) -> list[Run]:
        is_brief = self._reader.is_paused or monotonic() < self._busy_until
        # consume() would wait for all of its messages.
        if (first := self._kafka.poll(_BRIEF_POLL_SECONDS if is_brief else _POLL_SECONDS)) is None:
            return []
        self._polled = [first]
        rest = self._kafka.consume(_MAX_RECORDS - 1, 0)  # a rebalance in here empties _polled
        messages, self._polled = self._polled + rest, []
        return self._reader.runs(messages)

    def _want_more(self) -> None:
        self._is_wanted = True

    def _serve_calls(self, is_done: Callable[[], bool], seconds: float) -> None:
        deadline = monotonic() + seconds
        with contextlib.suppress(queue.Empty):
            while not self._calls.empty() or not (is_done() or self._is_closing):
                self._calls.get(timeout=max(deadline - monotonic(), 0))()

    def _await(self, coroutine: Coroutine[Any, Any, None]) -> None:
        future = asyncio.run_coroutine_threadsafe(coroutine, self._loop)
        future.add_done_callback(lambda _: self._calls.put(_wake))
        while not (future.done() or self._is_closing):
            self._serve_calls(future.done, _POLL_SECONDS)
        if future.done():
            future.result()

    def _on_assign(self, _: object, partitions: list[Any]) -> None:
        commits = self._committed(partitions)
        if self._is_closing:
            return
        self._reader.start_at({partition: commit.offset if commit else None for partition, commit in commits.items()})
        self._kafka.assign(list(map(self._reader.place_of, commits)))
        self._await(self._member.on_assigned(commits))

    def _committed(self, partitions: list[Any]) -> dict[int, Commit | None]:
        while partitions and not self._is_closing:
            with contextlib.suppress(KafkaException):
                found = self._kafka.committed(partitions, timeout=2)
                if not any(one.error and one.error.retriable() for one in found):
                    return {one.partition: as_commit(one) for one in found}
            self._serve_calls(lambda: False, _POLL_SECONDS)
        return {}

    def _on_revoke(self, *_: object) -> None:
        self._reader.set_paused(False)  # librdkafka remembers a pause across assignments
        self._reader.start_at({})
        self._polled = []
        tell(self._loop, self._drop_unfetched)
        if not self._is_closing:
            self._await(self._member.on_revoked())


def as_commit(found: Any) -> Commit | None:
    return Commit(found.offset, found.metadata or "") if found.offset >= 0 else None


def _wake() -> None:
    """A call that only ends the thread's wait for one."""
