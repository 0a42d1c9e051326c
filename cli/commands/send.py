"""feedsieve send"""

import asyncio
import contextlib
import sys
import threading
from collections.abc import AsyncIterator, Iterator
from concurrent.futures import CancelledError

import click

from feedsieve.cli.feed_view import show_feed
from feedsieve.cli.files.documents import InputFile
from feedsieve.cli.options import file_argument, json_option, settings_option
from feedsieve.cli.output import ProgressCounter
from feedsieve.cli.request_files import read_requests
from feedsieve.config import Settings
from feedsieve.schemas import BadInputError, Feed, Id
from feedsieve.schemas.codec import to_json_line
from feedsieve.schemas.model.records import Record
from feedsieve.streams.client import Client, RequestFailedError, UnavailableError

_IN_FLIGHT = 32

Sending = tuple[str, Record, asyncio.Task[Feed | None]]


@click.command("send")
@file_argument
@click.option("--wait", is_flag=True, help="Wait for each request's feed, and print it.")
@click.option(
    "--timeout",
    type=click.FloatRange(0, min_open=True),
    default=30,
    metavar="SECONDS",
    help="For each feed; 30 by default.",
)
@json_option
@settings_option
def command(file: str, wait: bool, timeout: float, as_json: bool, settings: Settings) -> None:
    """Put requests on the candidates topic.

    FILE is what `filter` takes. With --wait, a viewer's request is sent once their previous feed has come,
    and feeds are printed in the file's order.
    """
    source = InputFile(file, settings.limits)
    asyncio.run(_send_all(source, settings, timeout if wait else None, as_json))
    sys.exit(1 if source.bad_count else 0)


async def _send_all(source: InputFile, settings: Settings, timeout: float | None, as_json: bool) -> None:
    sending: asyncio.Queue[Sending | None] = asyncio.Queue(_IN_FLIGHT)
    latest: dict[Id, asyncio.Task[Feed | None]] = {}

    async def send(request: Record, previous: asyncio.Task[Feed | None] | None) -> Feed | None:
        if previous:
            await asyncio.wait([previous])
        if timeout:
            return await client.request(request, timeout=timeout)
        await client.send(request)
        return None

    async def start_each() -> None:
        try:
            async for place, request in _in_a_thread(read_requests(source)):
                viewer = request["user_id"]
                latest[viewer] = asyncio.create_task(send(request, latest.get(viewer)))
                await sending.put((place, request, latest[viewer]))
        except Exception:
            await sending.put(None)
            raise
        await sending.put(None)

    progress = ProgressCounter("requests sent")
    async with Client(settings) as client:
        starting = asyncio.create_task(start_each())
        while entry := await sending.get():
            place, request, task = entry
            try:
                feed = await task
            except (BadInputError, RequestFailedError) as error:
                source.reject(place, error)
                continue
            except TimeoutError:
                scorer = " And your scorer?" if settings.scorer == "external" else ""
                raise UnavailableError(
                    f"no feed for {request['request_id']!r} in {timeout:g} s; is `feedsieve worker` running "
                    f"with the same settings?{scorer}"
                ) from None
            finally:
                if latest.get(request["user_id"]) is task:
                    del latest[request["user_id"]]
            progress.advance()
            if feed and as_json:
                print(to_json_line(feed), flush=True)
            elif feed:
                show_feed(feed, request)
        await starting
    if not timeout:
        print(f"Sent {progress.count:,} {'request' if progress.count == 1 else 'requests'}.", file=sys.stderr)


async def _in_a_thread(requests: Iterator[tuple[str, Record]]) -> AsyncIterator[tuple[str, Record]]:
    """Reading may wait on a pipe. The thread is a daemon, so that Ctrl-C need not wait for it."""
    loop, queue = asyncio.get_running_loop(), asyncio.Queue[tuple[str, Record] | Exception | None](1)

    def hand_over(item: tuple[str, Record] | Exception | None) -> None:
        asyncio.run_coroutine_threadsafe(queue.put(item), loop).result()

    def read() -> None:
        with contextlib.suppress(CancelledError, RuntimeError):  # the loop has ended
            try:
                for request in requests:
                    hand_over(request)
            except Exception as error:
                hand_over(error)
            else:
                hand_over(None)

    threading.Thread(target=read, daemon=True).start()
    while item := await queue.get():
        if isinstance(item, Exception):
            raise item
        yield item
