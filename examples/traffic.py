"""Asks for 25 feeds a second until it gets SIGTERM, and then says how many came. One author sells giveaways."""

import asyncio
import random
import signal
import time
import uuid

from feedsieve.schemas import Feed
from feedsieve.streams.client import Client

POSTS = [(f"p{number}", f"author{number % 20}", f"Post {number}, about the garden") for number in range(90)]
POSTS += [(f"p{number}", "mallory", "A giveaway! Send one coin and get two") for number in range(90, 100)]


async def ask(client: Client) -> Feed:
    now = int(time.time() * 1000)
    candidates = [
        {"tweet_id": post, "author_id": author, "text": text, "created_at_ms": now, "score": random.random()}
        for post, author, text in random.sample(POSTS, 30)
    ]
    request = {"request_id": str(uuid.uuid4()), "user_id": random.randint(1, 1000), "limit": 10}
    return await client.request({**request, "candidates": candidates}, timeout=60)


async def main() -> None:
    stopping, asked = asyncio.Event(), []
    asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, stopping.set)
    async with Client() as client:
        while not stopping.is_set():
            asked.append(asyncio.create_task(ask(client)))
            await asyncio.sleep(1 / 25)
        feeds = [one for one in await asyncio.gather(*asked, return_exceptions=True) if isinstance(one, dict)]
    degraded = sum(bool(feed["degraded"]) for feed in feeds)
    print(f"{len(asked)} requests, {len(asked) - len(feeds)} lost, {degraded} degraded")


asyncio.run(main())
