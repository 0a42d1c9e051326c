"""Feeds the stand-in stage each request on `scoring` once its scores are due.

A request that waits is uncommitted, so whoever takes over its partition waits for the rest of its time.
"""

import asyncio
import contextlib
import heapq
import itertools
from typing import NamedTuple

from feedsieve.config import Settings
from feedsieve.schemas import BadInputError
from feedsieve.schemas.codec import Codec
from feedsieve.schemas.model.errors import SchemaNeededError
from feedsieve.streams.agents.app import Handler
from feedsieve.streams.agents.consumer import Assignment, Consumer, incoming
from feedsieve.streams.agents.stage_list import STAND_IN, input_of
from feedsieve.streams.errors import UnavailableError
from feedsieve.streams.kafka.interface import Cluster, Record, Run
from feedsieve.streams.pipeline.messages import Incoming
from feedsieve.streams.pipeline.progress import carried_in
from feedsieve.streams.timing import CLOCK_SKEW_MS, now_ms

# Past this, requests wait in Kafka until there is room.
_MAX_WAITING_BYTES = 2**26
_BYTES_BESIDE_A_VALUE = 500


class _Waiting(NamedTuple):
    due_at_ms: int
    number: int
    assignment: Assignment
    message: Incoming


class DueConsumer(Consumer):
    """It reads ahead of what is due, or a new request on one partition would hold up the old ones on another."""

    def __init__(self, kafka: Cluster, settings: Settings, codec: Codec, handle: Handler) -> None:
        super().__init__(kafka, settings, STAND_IN, input_of(STAND_IN), settings.worker.concurrency, handle)
        self._codec = codec
        self._timeout_ms = round(settings.scoring.outside_timeout_seconds * 1000)
        self._recent_from_ms = now_ms() - CLOCK_SKEW_MS
        self._waiting: list[_Waiting] = []
        self._waiting_bytes = 0
        self._numbers = itertools.count()
        self._has_news, self._has_room = asyncio.Event(), asyncio.Event()

    def places(self) -> dict[int, int | None]:
        """A request that is not due yet is no lag."""
        places = super().places()
        if self._waiting and self._waiting[0].due_at_ms >= now_ms():
            places |= self._ledger.read_up_to()
        return places

    async def _deliver(self) -> None:
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self._submit_when_due())
            await super()._deliver()

    async def _deliver_run(self, assignment: Assignment, run: Run) -> None:
        await super()._deliver_run(assignment, run)
        if run.records and not run.is_last and self._predates_the_timeout(run.records[-1]):
            await self._skip_to_recent(assignment, run.end)
        while self._waiting_bytes > _MAX_WAITING_BYTES:
            self._has_room.clear()
            await self._has_room.wait()

    async def _submit(self, assignment: Assignment, records: list[Record]) -> bool:
        for record in records:
            message = incoming(self.topic, assignment.partition, record)
            self._ledger.begin(message.partition, message.offset)
            due_at_ms = min(message.timestamp_ms, now_ms()) + self._timeout_ms
            heapq.heappush(self._waiting, _Waiting(due_at_ms, next(self._numbers), assignment, message))
            self._waiting_bytes += _size_of(message)
        self._has_news.set()
        return True

    async def _submit_when_due(self) -> None:
        while True:
            await self.agent.until_free()
            seconds = (self._waiting[0].due_at_ms - now_ms()) / 1000 if self._waiting else None
            if seconds is None or seconds > 0:
                self._has_news.clear()
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(seconds):
                        await self._has_news.wait()
                continue
            _, _, assignment, message = heapq.heappop(self._waiting)
            self._waiting_bytes -= _size_of(message)
            self._has_room.set()
            if self._may_wait(assignment):
                await self.agent.submit(message.partition, message.offset, self._job(assignment, [message]))

    def _predates_the_timeout(self, record: Record) -> bool:
        """The request is old, and passed pre-scoring while the timeout was off."""
        if not 0 <= record.timestamp_ms < self._recent_from_ms:
            return False
        try:
            scanned = self._codec.scan_request(record.value, from_producer=False, thorough=False)
            return not carried_in(scanned.progress)[0].tried_at_ms
        except (BadInputError, SchemaNeededError):
            return False

    async def _skip_to_recent(self, assignment: Assignment, position: int) -> None:
        """Hours of requests that need nothing would otherwise be read before the first that does."""
        with contextlib.suppress(UnavailableError):  # the next run tries again
            offset = await self._kafka.offset_at(self.topic, assignment.partition, self._recent_from_ms)
            if offset > position and self._may_wait(assignment):
                await self._subscription.seek(assignment.partition, offset)


def _size_of(message: Incoming) -> int:
    return len(message.value or b"") + _BYTES_BESIDE_A_VALUE
