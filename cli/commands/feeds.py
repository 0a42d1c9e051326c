"""feedsieve feeds"""

import asyncio
import contextlib
import sys

import click

from feedsieve.cli.feed_view import show_feed
from feedsieve.cli.options import json_option, settings_option
from feedsieve.config import Settings
from feedsieve.schemas.codec import to_json_line
from feedsieve.streams.client import Client


@click.command("feeds")
@click.option("--from-start", is_flag=True, help="Begin with the oldest feed that the topic holds.")
@click.option("--count", type=click.IntRange(1), metavar="N", help="Stop after this many.")
@json_option
@settings_option
def command(from_start: bool, count: int | None, as_json: bool, settings: Settings) -> None:
    """Follow the feeds topic until Ctrl-C.

    It joins no consumer group, so it takes nothing from your consumers.
    """

    async def follow() -> None:
        async with Client(settings) as client, contextlib.aclosing(client.feeds(from_start=from_start)) as feeds:
            print("Waiting for feeds; Ctrl-C stops.", file=sys.stderr)
            shown = 0
            async for feed in feeds:
                if as_json:
                    print(to_json_line(feed), flush=True)
                else:
                    show_feed(feed)
                if (shown := shown + 1) == count:
                    return

    with contextlib.suppress(KeyboardInterrupt):
        asyncio.run(follow())
