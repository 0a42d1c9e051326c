"""Whether a block shows on the other worker at once, and what `kill -9` costs a caller who retries there."""

import asyncio
import itertools
import signal
import tempfile
from pathlib import Path
from time import perf_counter

from aiohttp import ClientError, ClientSession

from feedsieve.sandbox import WorkerProcess
from feedsieve.sandbox.services import local_services
from tests.support import eventually, ids, post, request
from tests.web import get

BLOCKS = 1000
KILLS = 3
RATE = 40
# Past the rebalance that a killed worker's groups wait for.
SECONDS_AFTER_A_KILL = 12


async def ask(session, urls, route, body):
    for url in itertools.islice(itertools.cycle(urls), 10):
        try:
            async with session.post(f"{url}/v1/{route}", json=body, raise_for_status=True) as response:
                return await response.json()
        except ClientError:
            continue
    raise SystemExit("no worker answered")


async def block_and_read(session, viewer, author, writers, readers):
    """The two calls' seconds, and the feed."""
    started = perf_counter()
    await ask(session, writers, "relations", {"user_id": viewer, "kind": "blocks", "target": author})
    written = perf_counter()
    feed = await ask(session, readers, "feed", request(post(1, author_id=author), 2, user_id=viewer))
    return written - started, perf_counter() - written, feed


async def measure(workers):
    async with ClientSession() as session:
        urls = [worker.url for worker in workers]
        feeds = [
            (await block_and_read(session, 9, 1000 + n, [urls[n % 2]], [urls[1 - n % 2]]))[2] for n in range(BLOCKS)
        ]
        shown, right = sum(1 in ids(feed) for feed in feeds), sum(ids(feed) == [2] for feed in feeds)
        print(
            f"{BLOCKS:,} blocks: the other worker showed the author {shown} times, and the right feed {right:,} times"
        )

        for kill in range(KILLS):
            victim, urls, calls = workers[kill % 2], [worker.url for worker in workers], []
            await eventually(lambda urls=urls: all(get(f"{url}/readyz")[0] == 200 for url in urls), 60)
            for n in range(RATE * (1 + SECONDS_AFTER_A_KILL)):
                order = urls[:: 1 if n % 2 else -1]
                calls.append(asyncio.create_task(block_and_read(session, 10 + n, 5000 + kill, order, order[::-1])))
                await asyncio.sleep(0)
                if n == RATE:
                    victim.send_signal(signal.SIGKILL)
                await asyncio.sleep(1 / RATE)
            writes, reads, feeds = zip(*await asyncio.gather(*calls), strict=True)
            print(
                f"kill -9: the slowest of {len(calls)} feeds took {1000 * max(reads):.0f} ms, and of as many writes "
                f"{1000 * max(writes):.0f} ms. {sum(1 in ids(feed) for feed in feeds)} showed the blocked author, "
                f"{sum(ids(feed) == [] for feed in feeds)} were empty and "
                f"{sum(bool(feed['degraded']) for feed in feeds)} degraded"
            )
            victim.stop()
            await asyncio.to_thread(victim.start)


def main():
    with local_services() as services, tempfile.TemporaryDirectory() as folder:
        variables = services.variables() | {"FEEDSIEVE_API_ENABLED": "true", "FEEDSIEVE_RELATIONS_ENABLED": "true"}
        with WorkerProcess(variables, Path(folder, "a")) as a, WorkerProcess(variables, Path(folder, "b")) as b:
            asyncio.run(measure([a, b]))


if __name__ == "__main__":
    main()
