"""The worker as a process: its event loop, its signals and its memory allocator."""

import asyncio
import contextlib
import ctypes
import faulthandler
import gc
import signal
from collections.abc import Awaitable, Callable, Iterator

import uvloop

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3
_STDERR = 2


def run_until_signalled(main: Callable[[asyncio.Event], Awaitable[None]]) -> None:
    """SIGTERM and Ctrl-C set the event that `main` is given."""

    async def with_signals() -> None:
        stopping = asyncio.Event()
        for number in (signal.SIGTERM, signal.SIGINT):
            asyncio.get_running_loop().add_signal_handler(number, stopping.set)
        await main(stopping)

    faulthandler.enable(_STDERR)  # a crash in compiled code would leave no word
    _reuse_large_buffers()
    # What was imported stays for good, so the collector need not walk it again and again.
    gc.freeze()
    gc.set_threshold(20_000)
    uvloop.run(with_signals())


@contextlib.contextmanager
def on_hangup(callback: Callable[[], None]) -> Iterator[None]:
    """The loop's own signal handlers would give SIGHUP its deadly default back while the worker stops."""
    loop = asyncio.get_running_loop()
    before = signal.signal(signal.SIGHUP, lambda *_: loop.call_soon_threadsafe(callback))
    try:
        yield
    finally:
        signal.signal(signal.SIGHUP, before)


def _reuse_large_buffers() -> None:
    """glibc gives each message-sized buffer back to the kernel, and then faults it in again page by page."""
    with contextlib.suppress(AttributeError, OSError):
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_M_MMAP_THRESHOLD, 2**24)
        mallopt(_M_TRIM_THRESHOLD, 2**26)
