"""Sends one request. The FEEDSIEVE_* variables say where Kafka is."""

import asyncio
import time
import uuid

from feedsieve.streams.client import Client


async def main() -> None:
    now_ms = int(time.time() * 1000)
    request = {
        "request_id": str(uuid.uuid4()),
        "user_id": 7,
        "user_features": {"muted_keywords": ["spoiler"], "blocked_user_ids": [66]},
        "candidates": [
            {"tweet_id": 1, "author_id": 20, "created_at_ms": now_ms, "text": "Sunrise from the ferry this morning"},
            {"tweet_id": 2, "author_id": 21, "created_at_ms": now_ms, "text": "Spoiler: the butler did it"},
            {"tweet_id": 3, "author_id": 66, "created_at_ms": now_ms, "text": "You blocked me, remember?"},
            {"tweet_id": 4, "author_id": 22, "created_at_ms": now_ms, "text": "New release!", "engagement_count": 90},
        ],
    }
    async with Client() as client:
        await client.send(request)  # client.request() would also wait for the feed
    print(request["request_id"])


if __name__ == "__main__":
    asyncio.run(main())
