"""The clock, and a timeout that does not blame a service for our own busy event loop."""

import asyncio
import time
from types import TracebackType

_TICKS = 4
_YEAR_1973_MS = 10**11
# How far ahead of our clock another may be.
CLOCK_SKEW_MS = 60_000


def now_ms() -> int:
    return time.time_ns() // 1_000_000


def is_ahead(time_ms: int) -> bool:
    return time_ms > now_ms() + CLOCK_SKEW_MS


def usable_time(timestamp_ms: int) -> int | None:
    """A Kafka record's time, unless it is absent, in another unit, or well ahead of the clock."""
    return timestamp_ms if _YEAR_1973_MS <= timestamp_ms <= now_ms() + CLOCK_SKEW_MS else None


class PatientTimeout:
    """asyncio.timeout, but counted in ticks, so that one long stall of the loop uses up only one of them."""

    def __init__(self, seconds: float) -> None:
        self._tick_seconds = seconds / _TICKS
        self._timeout = asyncio.timeout(None)
        self._loop = asyncio.get_running_loop()

    async def __aenter__(self) -> None:
        await self._timeout.__aenter__()
        self._tick(_TICKS)

    async def __aexit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        self._timer.cancel()
        await self._timeout.__aexit__(kind, error, trace)

    def _tick(self, left: int) -> None:
        if left:
            self._timer = self._loop.call_later(self._tick_seconds, self._tick, left - 1)
        else:
            self._timeout.reschedule(0)


async def cancel_for_good(task: asyncio.Task[None]) -> None:
    """redis-py uses asyncio.wait_for, which before Python 3.12 swallows a cancellation that meets its result."""
    while task.cancel():
        await asyncio.wait([task], timeout=0.1)
