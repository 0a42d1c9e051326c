"""feedsieve demo"""

import asyncio
import contextlib
import itertools
import os
import signal
import tempfile
from pathlib import Path
from time import perf_counter

import click

from feedsieve.cli.feed_view import show_feed
from feedsieve.cli.output import complain, say
from feedsieve.config import Settings, load_settings
from feedsieve.sandbox import InMemoryPipeline, WorkerProcess
from feedsieve.sandbox.sample import MUTED_POST_TEXT, SETTINGS, VIEWER, next_page, sample_request
from feedsieve.sandbox.services import local_services
from feedsieve.sandbox.traffic import by_id, impressions_of, make_request
from feedsieve.schemas import Feed, Id
from feedsieve.schemas.compiled import COMPILED, SLOW_PATH_NOTICE
from feedsieve.schemas.model.records import Record
from feedsieve.streams.client import Client, UnavailableError
from feedsieve.streams.timing import now_ms
from feedsieve.streams.why import explain, fates, read_traces

_POSTS_READ = 8
_TRIES = 300
_WATCH_VIEWERS = 10
_OF_THE_PAGE = ("FEEDSIEVE_WEB_PORT", "FEEDSIEVE_WEB_HOST", "FEEDSIEVE_WEB_TOKEN", "FEEDSIEVE_WEB_ALLOWED_HOSTS")
_WATCH_FILE = """[anomalies]
window_seconds = 2
min_requests = 10

[[filters.feed_rules.rules]]
name = "media from strangers"
tags = ["has:media", "is:by_stranger"]
shadow = true
"""


@click.command("demo")
@click.option("--watch", is_flag=True, help="Then keep traffic flowing for the funnel page, until Ctrl-C.")
def command(watch: bool) -> None:
    """Watch a sample go through a real Kafka, Redis and worker.

    Starts all three as local processes, and stops them again. The first run downloads Kafka.
    """
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a script's background job starts with it ignored
    for number in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, lambda *_: signal.raise_signal(signal.SIGINT))
    if not COMPILED:
        complain(SLOW_PATH_NOTICE)
    say("Starting Apache Kafka and Redis on loopback...")
    with contextlib.ExitStack() as started:
        try:
            services = started.enter_context(local_services())
        except UnavailableError as error:
            say(f"Kafka and Redis cannot be had here: {error}", "bold")
            return _without_services()
        variables = services.variables() | SETTINGS
        variables |= {name: os.environ[name] for name in _OF_THE_PAGE if watch and name in os.environ}
        say(f"Kafka is at {services.kafka_address}, Redis at {services.redis_url}. Starting a worker...")
        folder = Path(started.enter_context(tempfile.TemporaryDirectory(prefix="feedsieve-")))
        file = folder / "feedsieve.toml"
        if watch:
            file.write_text(_WATCH_FILE)
            variables["FEEDSIEVE_CONFIG"] = str(file)
        worker = started.enter_context(WorkerProcess(variables, folder / "worker.log"))
        # An impatient second Ctrl-C must not cut the clean-up short.
        started.callback(signal.signal, signal.SIGINT, signal.SIG_IGN)

        settings = load_settings(environ=variables)
        asyncio.run(_two_pages(settings))
        if watch:
            say()
            say(f"A rule is in shadow in {file}. Change it, and the worker takes that up.")
            say(f"The funnel page is at {worker.url}/ and traffic is flowing. Ctrl-C stops.", "bold")
            with contextlib.suppress(KeyboardInterrupt):
                asyncio.run(_keep_flowing(settings))


async def _two_pages(settings: Settings) -> None:
    first = sample_request(now_ms())
    async with Client(settings) as client:
        await _store_posts(client, by_id(first)[1])
        feed = await _one_page(client, settings, first)
        await client.send_impressions(VIEWER, _read_by_viewer(feed))
        await asyncio.sleep(1)
        await _one_page(client, settings, next_page(first, feed))
    muted = next(post["tweet_id"] for post in first["candidates"] if post["text"] == MUTED_POST_TEXT)
    say(f"$ feedsieve why {first['request_id']} {muted}", "bold")
    say(explain(first["request_id"], muted, await read_traces(settings, first["request_id"])))


async def _store_posts(client: Client, posts: list[Record]) -> None:
    """It asks until the worker has them all, which also opens every connection before a request is timed."""
    await asyncio.gather(*map(client.send_post, posts))
    candidates = [{"tweet_id": post["tweet_id"], "has_media": True} for post in posts]
    for _ in range(_TRIES):
        feed = await client.request({"request_id": "warm-up", "user_id": VIEWER + 1, "candidates": candidates})
        if not any(count["removed"] for count in feed["funnel"] if count["filter"] == "core_data_hydration"):
            return say(f"{len(posts)} posts are in the posts table, so a request need only name them.")
        await asyncio.sleep(0.1)
    raise UnavailableError("the worker has not stored the sample's posts")


async def _one_page(client: Client, settings: Settings, request: Record) -> Feed:
    started = perf_counter()
    feed = await client.request(by_id(request)[0])
    milliseconds = 1000 * (perf_counter() - started)
    say()
    say(f"{len(request['candidates'])} ids went through Kafka, and came back in {milliseconds:.0f} ms.")
    show_feed(feed, request, list(fates(await read_traces(settings, request["request_id"]))))
    return feed


def _read_by_viewer(feed: Feed) -> list[Id]:
    say(
        f"The viewer reads the first {_POSTS_READ} posts, which become impressions, and scrolls on with the cursor.",
        "bold",
    )
    return [post["tweet_id"] for post in feed["posts"][:_POSTS_READ]]


def _without_services() -> None:
    say("Here is the same sample in memory.")
    say()
    pipeline, first = InMemoryPipeline(load_settings(environ=SETTINGS)), sample_request(now_ms())
    for post in by_id(first)[1]:
        pipeline.add_post(post)
    result = pipeline.run(by_id(first)[0])
    show_feed(result.feed, first, result.removed)
    pipeline.add_impressions(VIEWER, _read_by_viewer(result.feed))
    result = pipeline.run(by_id(second := next_page(first, result.feed))[0])
    show_feed(result.feed, second, result.removed)


async def _keep_flowing(settings: Settings) -> None:
    async with Client(settings) as client:
        for viewer in range(1, _WATCH_VIEWERS + 1):
            await client.send_impressions(viewer, impressions_of(viewer, now_ms()))
        for number in itertools.count():
            request = make_request(number, now_ms(), candidates=300, viewers=_WATCH_VIEWERS)
            if number % 600 >= 400:
                # A spam wave now and then, so that there is an anomaly to see.
                for post in request["candidates"][::2]:
                    post["labels"] = ["spam"]
            await client.send(request)
            await asyncio.sleep(0.1)
