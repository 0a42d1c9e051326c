"""Ends a process whose event loop has stopped turning.

librdkafka's threads would go on telling the group that it is alive, and its partitions would stand still for good.
"""

import asyncio
import faulthandler

# A filter may hold up the loop until its own timeout, and a busy machine for a while too.
_GRACE_SECONDS = 10
_STDERR = 2


async def exit_when_frozen(stuck_seconds: float) -> None:
    """From a thread that needs no GIL. It prints where each thread stands, and exits with 1."""
    try:
        while True:
            faulthandler.dump_traceback_later(stuck_seconds + _GRACE_SECONDS, exit=True, file=_STDERR)
            await asyncio.sleep(1)
    finally:
        faulthandler.cancel_dump_traceback_later()
