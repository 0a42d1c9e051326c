"""A consumer group's member, polled by a thread of its own.

confluent-kafka lets one thread into a consumer at a time, so that thread also makes every other call. It reads one
poll ahead of the event loop.
"""

import asyncio
import contextlib
import logging
import math
import queue
import threading
from collections.abc import Callable, Collection, Coroutine, Mapping
from functools import partial
from time import monotonic
from typing import Any

import confluent_kafka
from confluent_kafka import KafkaError, KafkaException, TopicPartition

from feedsieve.streams.errors import UnavailableError
from feedsieve.streams.kafka.interface import Commit, Member, Run
from feedsieve.streams.kafka.librdkafka.commits import Commits
from feedsieve.streams.kafka.librdkafka.runs import RunReader
from feedsieve.streams.kafka.librdkafka.threads import PollingThread, settle, tell

log = logging.getLogger("feedsieve.kafka")

# Beside two session timeouts, for which a rebalance can wait on members that have died.
_JOIN_SECONDS = 15
# A table's batch takes as many turns of a busy event loop, whatever its size.
_MAX_RECORDS = 3000
# A poll cannot be interrupted, so a call waits this long at worst.
_POLL_SECONDS, _BRIEF_POLL_SECONDS = 0.1, 0.001
# Rebalances are served by polling. A stage that takes nothing for this long is paused, so that polling can go on.
_PAUSE_AFTER_SECONDS = 1.0
_GROUP_FORBIDDEN = KafkaError.GROUP_AUTHORIZATION_FAILED


class Subscription:
    def __init__(self, options: dict[str, Any], topic: str, member: Member) -> None:
        # Set while the group turns us away, since its members share out partitions by another protocol.
        self.refused = asyncio.Event()
        self.is_group_forbidden = False
        self._topic = topic
        self._member = member
        self._loop = asyncio.get_running_loop()
        self._calls: queue.SimpleQueue[Callable[[], None]] = queue.SimpleQueue()
        # The event loop's.
        self._runs: list[Run] = []
        self._has_news = asyncio.Event()
        # The thread's.
        self._options = options
        self._kafka: Any
        self._reader: RunReader
        self._commits = Commits(self._loop)
        self._polled: list[Any] = []
        self._is_wanted, self._is_closing = True, False
        self._called_at = self._offered_at = 0.0
        self._outside_since, self._replacements = math.inf, 0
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
        done: asyncio.Future[None] = self._loop.create_future()
        self._ask(lambda: self._commits.add(offsets, done))
        await done

    async def seek(self, partition: int, offset: int) -> None:
        def seek() -> None:
            if partition in self._reader.positions:
                self._reader.seek(partition, offset)
                tell(self._loop, self._drop_unfetched, [partition])

        await self._call(seek)

    async def rejoin(self, options: dict[str, Any]) -> None:
        """Hands everything over, leaves the group, and joins it with these options."""

        def leave() -> None:
            self._options = options

        await self._call(leave)
        self.refused.clear()

    async def close(self) -> None:
        self._is_closing = True
        self._calls.put(_wake)
        await self._thread.join()

    async def _call(self, action: Callable[[], None]) -> None:
        done: asyncio.Future[None] = self._loop.create_future()

        def call() -> None:
            if not done.cancelled():
                action()
            tell(self._loop, settle, done, None)

        self._ask(call)
        await done

    def _ask(self, action: Callable[[], None]) -> None:
        self._calls.put(partial(self._serve, action))

    def _offer(self, runs: list[Run]) -> None:
        self._runs += runs
        self._has_news.set()

    def _drop_unfetched(self, partitions: Collection[int]) -> None:
        if self._runs:
            self._runs = [run for run in self._runs if run.partition not in partitions]
            if not self._runs:
                self._calls.put(self._want_more)

    # From here on, in the thread.

    def _poll_until_closed(self) -> None:
        try:
            while not self._is_closing:
                self._be_a_member(self._options)
        finally:
            self._is_closing = True

    def _be_a_member(self, options: dict[str, Any]) -> None:
        self._commits = Commits(self._loop)
        self._kafka = confluent_kafka.Consumer(options | {"on_commit": self._commits.on_commit})
        self._reader = RunReader(self._kafka, self._topic)
        self._outside_since, close = monotonic(), self._kafka.close
        try:
            is_incremental = options["partition.assignment.strategy"] == "cooperative-sticky"
            on_assign = partial(
                self._on_assign, self._kafka.incremental_assign if is_incremental else self._kafka.assign
            )
            self._kafka.subscribe([self._topic], on_assign=on_assign, on_revoke=self._on_revoke)
            while not self._is_closing and options is self._options:
                self._take_a_turn()
                if self._is_stuck():
                    self._give_up(list(self._reader.positions))
                    # Its close() may wait for the same thing, and for good.
                    close, self._kafka = threading.Thread(target=close, daemon=True).start, None
                    return
            self._give_up(list(self._reader.positions))
        finally:
            close()

    def _is_stuck(self) -> bool:
        """After a broker's restart librdkafka may never reach the group's coordinator again. A new consumer does."""
        patience = _JOIN_SECONDS + 2 * self._options["session.timeout.ms"] / 1000
        if (waited := monotonic() - self._outside_since) < min(patience * 2**self._replacements, 10 * patience):
            return False
        log.warning("the consumer of %s has been outside its group for %.0f s, so a new one tries", self._topic, waited)
        self._replacements = min(self._replacements + 1, 10)
        return True

    def _take_a_turn(self) -> None:
        self._commits.send_next(self._kafka, self._reader.positions)
        if not self._is_wanted and self._commits.are_pending:
            # Only a poll brings the answer, and may bring a message too. So these get rarer as it takes longer.
            self._serve_calls(lambda: self._is_wanted, min(monotonic() - self._called_at, _POLL_SECONDS))
        else:
            patience = self._offered_at + _PAUSE_AFTER_SECONDS - monotonic()
            self._serve_calls(lambda: self._is_wanted or self._commits.are_pending, max(patience, _POLL_SECONDS))
        self._commits.send_next(self._kafka, self._reader.positions)
        self._reader.set_paused(not self._is_wanted and monotonic() > self._offered_at + _PAUSE_AFTER_SECONDS)
        self._reader.retry_seeks()
        if runs := self._poll():
            if self._is_wanted:
                self._is_wanted, self._offered_at = False, monotonic()
            tell(self._loop, self._offer, runs)

    def _poll(self) -> list[Run]:
        # Calls often come in a row. Yet each poll that ends takes the GIL from the event loop, so they soon grow long.
        seconds = min((monotonic() - self._called_at) / 2, _POLL_SECONDS) if self._is_wanted else 0
        # consume() would wait for all of its messages.
        if (first := self._kafka.poll(max(seconds, _BRIEF_POLL_SECONDS))) is None:
            return []
        if first.error() and first.error().code() == KafkaError.INCONSISTENT_GROUP_PROTOCOL:
            tell(self._loop, self.refused.set)
            return []
        self._polled = [first]
        rest = self._kafka.consume(_MAX_RECORDS - 1, 0) if self._is_wanted else []  # a rebalance empties _polled
        messages, self._polled = self._polled + rest, []
        # A consumer that is kept out of its group gets nothing else.
        if (error := messages[-1].error() if messages else None) and error.code() == _GROUP_FORBIDDEN:
            self.is_group_forbidden = True
        return self._reader.runs(messages)

    def _serve(self, action: Callable[[], None]) -> None:
        self._called_at = monotonic()
        action()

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
            self._commits.send_and_wait(self._kafka)
            self._serve_calls(lambda: future.done() or self._commits.are_waiting, _POLL_SECONDS)
        if future.done():
            future.result()

    def _on_assign(self, assign: Callable[[list[Any]], None], kafka: object, partitions: list[Any]) -> None:
        if kafka is not self._kafka:
            return
        self._outside_since, self._replacements = math.inf, 0
        tell(self._loop, self.refused.clear)
        self.is_group_forbidden = False
        commits = self._committed(partitions)
        if self._is_closing:
            return
        self._polled = []
        self._reader.add({partition: commit.offset if commit else None for partition, commit in commits.items()})
        assign(list(map(self._reader.place_of, commits)))
        self._await(self._member.on_assigned(commits))

    def _committed(self, partitions: list[Any]) -> dict[int, Commit | None]:
        while partitions and not self._is_closing:
            with contextlib.suppress(KafkaException):
                found = self._kafka.committed(partitions, timeout=2)
                if not any(one.error and _hides_the_commit(one.error) for one in found):
                    return {one.partition: as_commit(one) for one in found}
            self._serve_calls(lambda: False, _POLL_SECONDS)
        return {}

    def _on_revoke(self, kafka: object, partitions: list[Any]) -> None:
        """An assignment always follows, even if it is empty."""
        if kafka is self._kafka:
            self._give_up([one.partition for one in partitions if one.partition in self._reader.positions])
            self._outside_since = monotonic()

    def _give_up(self, partitions: list[int]) -> None:
        self._polled = []
        self._reader.remove(partitions)
        tell(self._loop, self._drop_unfetched, partitions)
        if not self._is_closing:
            self._await(self._member.on_revoked(partitions))


def _hides_the_commit(error: KafkaError) -> bool:
    """To take it for absent would be to read the whole partition again."""
    return bool(error.retriable() or error.code() == KafkaError.TOPIC_AUTHORIZATION_FAILED)


def as_commit(found: Any) -> Commit | None:
    return Commit(found.offset, found.metadata or "") if found.offset >= 0 else None


def _wake() -> None:
    """A call that only ends the thread's wait for one."""
