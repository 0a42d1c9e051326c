"""Between librdkafka's blocking calls and the event loop."""

import asyncio
import contextlib
import threading
from collections.abc import Callable
from typing import Any, Generic, TypeVar

_CLOSE_SECONDS = 3

Result = TypeVar("Result")


def tell(loop: asyncio.AbstractEventLoop, callback: Callable[..., object], *arguments: object) -> None:
    """From another thread, which may outlive the loop."""
    with contextlib.suppress(RuntimeError):
        loop.call_soon_threadsafe(callback, *arguments)


def settle(future: asyncio.Future[Any], error: BaseException | None, result: object = None) -> None:
    if future.done():
        return
    if error:
        future.set_exception(error)
    else:
        future.set_result(result)


class PollingThread(Generic[Result]):
    """A daemon, since a broker that is away must not keep us from leaving."""

    def __init__(self, name: str, work: Callable[[], Result]) -> None:
        loop = asyncio.get_running_loop()
        self.ended: asyncio.Future[Result] = loop.create_future()

        def run() -> None:
            try:
                result = work()
            except BaseException as error:
                tell(loop, settle, self.ended, error)
            else:
                tell(loop, settle, self.ended, None, result)

        threading.Thread(target=run, name=name, daemon=True).start()

    async def join(self) -> None:
        await asyncio.wait([self.ended], timeout=_CLOSE_SECONDS)
