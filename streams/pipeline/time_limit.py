"""Stops a user's code that overruns. A signal ends Python code, sleeps and regular expressions; asyncio ends waits."""

import asyncio
import inspect
import math
import signal
import threading
import types
from collections.abc import Awaitable, Callable, Generator
from contextvars import ContextVar
from functools import partial
from time import monotonic
from types import FrameType
from typing import Any, TypeVar

from feedsieve.streams.timing import PatientTimeout

Result = TypeVar("Result")

# By monotonic(): when whoever asked for this request stops waiting.
DEADLINE = ContextVar("deadline", default=math.inf)

# For a filter that catches even BaseException once.
_AGAIN_SECONDS = 0.1


class Overrun(BaseException):
    """Not an Exception, so that a filter's own `except Exception` lets it through."""


class PastDeadline(BaseException):
    """The request is given up. No filter has failed, so the chain must not catch it."""


def check_deadline() -> None:
    if monotonic() >= DEADLINE.get():
        raise PastDeadline


async def run_within(seconds: float, work: Callable[[], Any]) -> Any:
    """Awaits what `work` gives, if need be. Raises TimeoutError."""
    started = monotonic()
    result = _step(seconds, work)
    if not inspect.isawaitable(result):
        return result
    timeout = PatientTimeout(seconds - (monotonic() - started))
    try:
        async with timeout:
            return await _step_by_step(result, seconds)
    except asyncio.CancelledError as error:
        if (task := asyncio.current_task()) and task.cancelling():
            raise
        raise RuntimeError("what it waited for was cancelled").with_traceback(error.__traceback__) from None
    except BaseExceptionGroup as group:
        if not group.subgroup(Overrun):
            raise
        check_deadline()
        raise _too_long(seconds).with_traceback(group.__traceback__) from None
    except TimeoutError as error:
        # Where it waited says more than where asyncio noticed.
        if isinstance(waited := error.__cause__, asyncio.CancelledError):
            raise _too_long(seconds).with_traceback(waited.__traceback__) from None
        raise


@types.coroutine
def _step_by_step(awaitable: Awaitable[Any], seconds: float) -> Generator[Any, Any, Any]:
    """As `await`, but no stretch between two waits may hold up the event loop for longer."""
    steps = awaitable.__await__()
    resume: Callable[[], Any] = partial(steps.send, None)
    while True:
        try:
            awaited = _step(seconds, resume)
        except StopIteration as finished:
            return finished.value
        try:
            resume = partial(steps.send, (yield awaited))
        except BaseException as error:
            resume = partial(steps.throw, error)


def _step(seconds: float, work: Callable[[], Result]) -> Result:
    # A cancelled lookup gets a moment past the deadline to clean up.
    if (left := max(DEADLINE.get() - monotonic(), 0.01)) >= seconds:
        return call_within(seconds, work)
    try:
        return call_within(left, work)
    except TimeoutError:
        check_deadline()
        raise


def _too_long(seconds: float) -> TimeoutError:
    return TimeoutError(f"it ran for over its timeout_seconds of {seconds:g}")


def call_within(seconds: float, work: Callable[[], Result]) -> Result:
    """Raises TimeoutError. Signals reach only the main thread, so in any other there is no limit."""
    if threading.current_thread() is not threading.main_thread() or not hasattr(signal, "setitimer"):
        return work()
    is_running = True

    def interrupt(_: int, __: FrameType | None) -> None:
        if is_running:
            raise Overrun

    started, handler = monotonic(), signal.signal(signal.SIGALRM, interrupt)
    others_delay, others_interval = signal.setitimer(signal.ITIMER_REAL, seconds, _AGAIN_SECONDS)
    try:
        try:
            return work()
        finally:
            is_running = False
    except Overrun as overrun:
        raise _too_long(seconds).with_traceback(overrun.__traceback__) from None
    finally:
        # The program that we run in may have an alarm of its own.
        left = others_delay and max(others_delay - (monotonic() - started), 1e-6)
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, handler or signal.SIG_DFL)
        if left:
            signal.setitimer(signal.ITIMER_REAL, left, others_interval)
