"""Feeds a Faust app from Kafka, in place of Faust's own consumer.

Faust's runs in a second thread, can commit past an unfinished message when acks come out of order, crashes
the app when a commit fails, and lets a busy partition wait 1.5 s behind idle ones. This one has none of that.
"""

import asyncio
import contextlib
import logging
from collections import deque
from collections.abc import Iterable
from time import monotonic
from typing import Any

from aiokafka import TopicPartition
from aiokafka.abc import ConsumerRebalanceListener
from aiokafka.errors import KafkaError
from faust.types import TP, AppT
from faust.types.tuples import ConsumerMessage

from feedsieve.config import Settings
from feedsieve.streams.kafka.connection import connected, new_consumer
from feedsieve.streams.monitoring.throttle import Throttle
from feedsieve.streams.worker.offsets import OffsetLedger

log = logging.getLogger("feedsieve.kafka")

_COMMIT_SECONDS = 1.0
_COMMIT_TIMEOUT_SECONDS = 3.0
_HANDOVER_SECONDS = 2.0
_DAY_MS = 86_400_000


class Consumer(ConsumerRebalanceListener):  # type: ignore[misc]
    def __init__(self, app: AppT, settings: Settings, topic: str, max_in_flight: int) -> None:
        self._ledger = OffsetLedger()
        self.has_joined = False
        self._app = app
        self._settings = settings
        self._topic = topic
        self._max_in_flight = max_in_flight
        self._in_flight: dict[ConsumerMessage, OffsetLedger] = {}
        self._fetched: deque[Any] = deque()
        self._committed: dict[Any, int] = {}
        self._acked = asyncio.Event()
        self._agents_started = asyncio.Event()
        self._warnings = Throttle(seconds=5)
        # Faust's streams note each message that they hand out here.
        self.unacked = self._unacked_messages = set[ConsumerMessage]()

    async def run(self, stopping: asyncio.Event) -> None:
        """Delivers messages until told to stop; then finishes those in flight, commits and leaves the group."""
        await self._agents_started.wait()
        session_ms = round(self._settings.kafka.session_timeout_seconds * 1000)
        self._kafka = new_consumer(
            self._settings,
            group_id=self._app.conf.id,
            session_timeout_ms=session_ms,
            heartbeat_interval_ms=session_ms // 8,
            # Waiting for Redis is no reason to leave the group. The probes tell of a stage that is stuck.
            max_poll_interval_ms=_DAY_MS,
        )
        async with connected(self._kafka, self._settings), asyncio.TaskGroup() as tasks:
            # No fetch leaves while a partition has unread data, so none that has more is ever left out of one.
            self._kafka._fetcher._prefetch_backoff = _DAY_MS / 1000
            self._kafka.subscribe([self._topic], listener=self)
            loops = [tasks.create_task(self._deliver()), tasks.create_task(self._commit_regularly())]
            await stopping.wait()
            self.has_joined = False
            for loop in loops:
                loop.cancel()
            await self._hand_over(self._settings.worker.drain_seconds)

    def ack(self, message: ConsumerMessage) -> bool:
        """Faust calls this when an event is acked."""
        message.acked = True
        self.unacked.discard(message)
        self._in_flight.pop(message).finish(message.tp, message.offset)
        self._acked.set()
        return True

    def owns(self, message: Any) -> bool:
        """False once a handover has passed; the partition's new owner then reads the message again."""
        return self._in_flight.get(message) is self._ledger

    def may_wait_for(self, message: Any) -> bool:
        return self.has_joined and self.owns(message)

    def give_back(self, message: Any) -> None:
        """Stops waiting for a message without finishing it, so that it is read again."""
        self.unacked.discard(message)
        del self._in_flight[message]
        self._acked.set()

    async def subscribe(self, topics: Iterable[str]) -> None:
        """Faust calls this once its agents have started."""
        self._agents_started.set()

    def on_buffer_full(self, tp: TP) -> None:
        """Faust's queue is larger than what we let in, so its pressure calls need no answer."""

    on_buffer_drop = on_buffer_full

    def longest_wait(self) -> float:
        """Also of messages taken before a rebalance, since they still fill our slots."""
        return monotonic() - min((message.time_in or 0 for message in self._in_flight), default=monotonic())

    async def positions(self) -> dict[Any, int]:
        """For each of our partitions, the first offset that is not done."""
        begun = self._committable()
        return {tp: begun[tp] if tp in begun else await self._kafka.position(tp) for tp in self._kafka.assignment()}

    def _committable(self) -> dict[Any, int]:
        return {TopicPartition(*tp): offset for tp, offset in self._ledger.committable().items()}

    async def on_partitions_revoked(self, revoked: Iterable[Any]) -> None:
        self.has_joined = False
        await self._hand_over(_HANDOVER_SECONDS)

    async def on_partitions_assigned(self, assigned: Iterable[Any]) -> None:
        self._fetched.clear()
        self._ledger, self._committed = OffsetLedger(), {}
        await self._app.topics.on_partitions_assigned({TP(*tp) for tp in assigned})
        self.has_joined = True

    async def _deliver(self) -> None:
        while True:
            while len(self._in_flight) >= self._max_in_flight:
                self._acked.clear()
                await self._acked.wait()
            if self._fetched:
                await self._app.topics.on_message(self._take(self._fetched.popleft()))
                continue
            try:
                fetched = await self._kafka.getmany(timeout_ms=60_000)
            except KafkaError as error:
                self._warn("read from", error)
                await asyncio.sleep(0.5)
                continue
            # What arrives during a handover is read again after it.
            if self.has_joined:
                for records in fetched.values():
                    self._fetched.extend(records)
                    self._ledger.expect(TP(records[0].topic, records[0].partition), records[0].offset)

    def _take(self, record: Any) -> ConsumerMessage:
        message = ConsumerMessage(
            record.topic,
            record.partition,
            record.offset,
            record.timestamp / 1000,
            record.timestamp_type,
            record.headers,
            record.key,
            record.value,
            None,
            time_in=monotonic(),
            generation_id=self._app.consumer_generation_id,
        )
        self._in_flight[message] = self._ledger
        self._ledger.begin(message.tp, message.offset)
        return message

    async def _hand_over(self, seconds: float) -> None:
        self._fetched.clear()
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                while self._in_flight:
                    self._acked.clear()
                    await self._acked.wait()
        await self._commit()
        self._ledger = OffsetLedger()

    async def _commit_regularly(self) -> None:
        while True:
            await asyncio.sleep(_COMMIT_SECONDS)
            await self._commit()

    async def _commit(self) -> None:
        offsets, committed = self._committable(), self._committed
        if not (changed := {tp: offset for tp, offset in offsets.items() if committed.get(tp) != offset}):
            return
        try:
            async with asyncio.timeout(_COMMIT_TIMEOUT_SECONDS):
                await self._kafka.commit(changed)
        except (KafkaError, TimeoutError) as error:
            # Nothing is lost: a later commit covers it, or the messages are read again.
            self._warn("commit on", error)
        else:
            committed.update(changed)

    def _warn(self, action: str, error: Exception) -> None:
        if self._warnings.allows(action):
            log.warning("cannot %s %s (%s); trying again", action, self._topic, type(error).__name__)
