"""Shares a worker's one core between callers who wait, Kafka's backlog and the event loop's own work."""

import asyncio
import heapq
import itertools
import math
from contextvars import ContextVar
from time import monotonic

# By monotonic(): since when a caller has waited for this task. A message from Kafka has no caller.
CALLED_AT: ContextVar[float | None] = ContextVar("called_at", default=None)

# Short turns follow one another for this long before the loop polls.
_SLICE_SECONDS = 0.002
# With no caller for _QUIET_SECONDS, the backlog runs in bulk. Its trips to Redis and Kafka are then shared.
_BULK_SLICE_SECONDS, _QUIET_SECONDS = 0.025, 0.1
# But only while its turns are this short on average, since what follows those trips then comes in bulk too.
_SHORT_TURN_SECONDS, _TURNS_IN_MEAN = 0.005, 64
# Each hop from a socket to a task, or from one task to another, takes one round of the loop.
_POLL_ROUNDS = 8
# Of the time in which both wait.
_BACKLOG_SHARE = 0.2

# When it was called, its number, and its turn. A turn of false holds only while the slice lasts.
_Waiter = tuple[float, int, asyncio.Future[bool]]


class CpuTurns:
    """Heavy work begins one piece at a time, with the oldest call first and the backlog last.

    A turn ends when its task next waits, so there is nothing to give back. Take none inside a service's timeout, or
    the service is blamed for the wait.
    """

    def __init__(self) -> None:
        self._callers: list[_Waiter] = []
        self._backlog: list[_Waiter] = []
        self._numbers = itertools.count()
        self._dealer: asyncio.Task[None] | None = None
        self._slice_began_at = self._quiet_from = -math.inf
        self._owed_to_backlog = 0.0
        self._last_asked_at, self._mean_turn_seconds = monotonic(), 2 * _SHORT_TURN_SECONDS

    async def take(self) -> None:
        now = monotonic()
        self._mean_turn_seconds += (min(now - self._last_asked_at, 1) - self._mean_turn_seconds) / _TURNS_IN_MEAN
        self._last_asked_at = now
        if (called_at := CALLED_AT.get()) is not None:
            self._quiet_from = now + _QUIET_SECONDS
        if not self._dealer:
            self._slice_began_at = now
            self._dealer = asyncio.create_task(self._deal())
        elif self._callers or self._backlog or self._slice_is_over():
            queue, number = self._backlog if called_at is None else self._callers, next(self._numbers)
            while True:
                turn: asyncio.Future[bool] = asyncio.get_running_loop().create_future()
                heapq.heappush(queue, (called_at or 0, number, turn))
                if await turn or not self._slice_is_over():
                    return

    async def _deal(self) -> None:
        await self._poll_if_due()
        while self._callers or self._backlog:
            is_contested = bool(self._callers and self._backlog)
            is_backlogs = not self._callers or (is_contested and self._owed_to_backlog > 0)
            if not _wake_first(self._backlog if is_backlogs else self._callers, is_sure=True):
                continue
            started = monotonic()
            while self._backlog and self._is_in_bulk():
                _wake_first(self._backlog, is_sure=False)
            await asyncio.sleep(0)
            await self._poll_if_due()
            if is_contested:
                self._owed_to_backlog += (monotonic() - started) * (_BACKLOG_SHARE - is_backlogs)
            elif is_backlogs:
                self._owed_to_backlog = 0
        self._dealer = None

    def _is_in_bulk(self) -> bool:
        is_quiet = self._slice_began_at >= self._quiet_from and not self._callers
        return is_quiet and self._mean_turn_seconds < _SHORT_TURN_SECONDS

    def _slice_is_over(self) -> bool:
        return monotonic() - self._slice_began_at >= (_BULK_SLICE_SECONDS if self._is_in_bulk() else _SLICE_SECONDS)

    async def _poll_if_due(self) -> None:
        if self._slice_is_over():
            for _ in range(_POLL_ROUNDS):
                await asyncio.sleep(0)
            self._slice_began_at = monotonic()


def _wake_first(queue: list[_Waiter], is_sure: bool) -> bool:
    """False if that one has given up."""
    *_, turn = heapq.heappop(queue)
    if turn.cancelled():
        return False
    turn.set_result(is_sure)
    return True
