"""Prints each feed once, until Ctrl-C. The FEEDSIEVE_* variables say where Kafka is."""

import asyncio
import contextlib
from collections import OrderedDict

from feedsieve.streams.client import Client

REMEMBERED_FEEDS = 100_000


async def main() -> None:
    recent: OrderedDict[tuple[str, int], None] = OrderedDict()
    async with Client() as client:
        async for feed in client.feeds(from_start=True):
            # Delivery is at least once, so a feed may come again.
            identity = (feed["request_id"], feed["attempt"])
            if identity in recent:
                continue
            recent[identity] = None
            if len(recent) > REMEMBERED_FEEDS:
                recent.popitem(last=False)

            tweet_ids = [post["tweet_id"] for post in feed["posts"]]
            note = f" (degraded: {', '.join(feed['degraded'])})" if feed["degraded"] else ""
            print(f"{feed['request_id']!r} for viewer {feed['user_id']}: {tweet_ids}{note}", flush=True)


if __name__ == "__main__":
    with contextlib.suppress(KeyboardInterrupt):
        asyncio.run(main())
