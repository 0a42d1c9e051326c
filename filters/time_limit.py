"""Stops a user's filter that overruns, by a signal. Python code, sleeps and regular expressions give way to one."""

import signal
import threading
from collections.abc import Callable
from time import monotonic
from types import FrameType
from typing import TypeVar

Result = TypeVar("Result")

# For a filter that catches even BaseException once.
_AGAIN_SECONDS = 0.1


class Overrun(BaseException):
    """Not an Exception, so that a filter's own `except Exception` lets it through."""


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
        error = TimeoutError(f"it ran for over its timeout_seconds of {seconds:g}")
        raise error.with_traceback(overrun.__traceback__) from None
    finally:
        # The program that we run in may have an alarm of its own.
        left = others_delay and max(others_delay - (monotonic() - started), 1e-6)
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, handler or signal.SIG_DFL)
        if left:
            signal.setitimer(signal.ITIMER_REAL, left, others_interval)
