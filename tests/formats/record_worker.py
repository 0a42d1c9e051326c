"""Prints what a release's worker stores and sends, as vN/worker.json. Run it with that release's Python, in its folder.

The Redis keys are dumped half way. `feeds` are what the release answered from then on, each starting from that dump.
"""

import asyncio
import base64
import json
import tempfile
import time
from pathlib import Path

import redis
from aiokafka import AIOKafkaConsumer, TopicPartition

from feedsieve.config import load_settings
from feedsieve.sandbox import WorkerProcess, running_services
from feedsieve.streams.client import Client

NOW = int(time.time() * 1000)
ME = "did:plc:me"
SETTINGS = {
    "FEEDSIEVE_VIEWERS_ENABLED": "true",
    "FEEDSIEVE_RELATIONS_ENABLED": "true",
    "FEEDSIEVE_AUTHORS_SOURCE_CLASS": "examples.author_source:DictSource",
    "FEEDSIEVE_FILTERS_AUTHOR_GATE_BLOCKED_COUNTRIES": "AQ",
    "FEEDSIEVE_FILTERS_AUTHOR_GATE_MIN_X_SCORE": "40",
}
TOPICS = "candidates scoring scored visible feeds impressions labels viewers relations traces dead-letters"
WARN = {"name": "twelve", "words": ["12"], "action": "warn"}


def post(number, **fields):
    usual = {"author_id": 100 + number, "text": f"post {number}", "created_at_ms": NOW - 3_600_000, "score": -number}
    return {"tweet_id": number, **usual, "author_followers": 500, **fields}


def named(number, **fields):
    return post(number, tweet_id=f"at://{number}", author_id=f"did:plc:{number}", **fields)


def request(request_id, user_id, posts, **fields):
    return {"request_id": request_id, "user_id": user_id, "requested_at_ms": NOW - 5000, "candidates": posts, **fields}


# Each table removes one of these for viewer 9. The parent of 13 is too old, and its author is labelled.
POSTS = [*map(post, range(1, 13)), post(13, in_reply_to_tweet_id=14), post(14, created_at_ms=0), post(15)]
# After the first page the scroll keeps 14 from scoring, and its label must still hide the quote of it.
SCROLL = [
    named(1),
    named(2),
    named(3, quoted_tweet_id="at://14"),
    named(14, in_reply_to_tweet_id="at://1", labels=["spam"]),
    *map(named, range(4, 14)),
]


async def fill_tables(client):
    await client.send_impressions(9, [4])
    await client.send_impressions(ME, ["at://4"])
    labels = [("post", 5), ("author", 109), ("post", 10), ("author", 114), ("post", "at://5"), ("post", 99)]
    for target, target_id in labels:
        await client.send_label({"target": target, "target_id": target_id, "label": "spam"})
    await client.send_label({"target": "post", "target_id": 10, "label": "spam", "active": False})
    await client.put_viewer(9, {"blocked_user_ids": [106], "rules": [WARN]})
    await client.put_viewer(ME, {"muted_user_ids": ["did:plc:6"]})
    await client.put_viewer(7, {"muted_user_ids": [101]})
    await client.put_viewer(8, {"blocked_user_ids": [101]})
    await client.erase_viewer(8)
    for user_id, kind, target, more in [
        (107, "blocks", 9, {}),
        (9, "mutes_word", "8", {"expires_at_ms": NOW + 10**9}),
        (9, "mutes", 115, {}),
        (9, "mutes", 115, {"active": False}),
        (ME, "blocks", "did:plc:7", {}),
    ]:
        await client.send_relation({"user_id": user_id, "kind": kind, "target": target, **more})


def text(value):
    return None if value is None else base64.b64encode(value).decode()


def dump(server, prefix):
    """As vN/redis.json: for each key, the command that writes it."""
    keys = {}
    for key in sorted(server.keys(f"{prefix}*")):
        if server.type(key) == b"hash":
            command, values = "HSET", [part for pair in server.hgetall(key).items() for part in pair]
        elif server.type(key) == b"zset":
            pairs = server.zrange(key, 0, -1, withscores=True, score_cast_func=int)
            command, values = "ZADD", [part for member, score in pairs for part in (b"%d" % score, member)]
        else:
            command, values = "SET", [server.get(key)]
        keys[key.decode().removeprefix(prefix)] = [command, *map(text, values)]
    return keys


async def messages(kafka, topic):
    async with AIOKafkaConsumer(bootstrap_servers=kafka.bootstrap_servers) as consumer:
        consumer.assign([partition := TopicPartition(kafka.topic_prefix + topic, 0)])
        await consumer.seek_to_beginning()
        found = [await consumer.getone() for _ in range((await consumer.end_offsets([partition]))[partition])]
    return [{"key": one.key.decode(), "time_ms": one.timestamp, "value": text(one.value)} for one in found]


async def record(variables, log):
    settings = load_settings(environ=variables)
    async with Client(settings) as client:
        with WorkerProcess(variables, log):
            await fill_tables(client)
            await asyncio.sleep(5)
            await client.send(request("dead", 9, [post(1)], profile="unknown"))
            await client.request(request("served", 9, [post(2), post(3), post(11)]))
            first = await client.request(request("page 1", ME, SCROLL, limit=2, cursor=""))
            second = await client.request(request("page 2", ME, SCROLL, limit=2, cursor=first["cursor"]))
            await asyncio.sleep(2)
            keys = dump(redis.Redis.from_url(variables["FEEDSIEVE_REDIS_URL"]), settings.redis.key_prefix)
            bodies = [
                request("every table", 9, POSTS, is_bottom_request=True),
                request("row in version 1", 7, [post(1), post(15)]),
                request("erased", 8, [post(1)]),
                request("page 3", ME, SCROLL, limit=2, cursor=second["cursor"]),
                request("page 2 again", ME, [named(0), *SCROLL], limit=2, cursor=first["cursor"]),
            ]
            feeds = [await client.request(body) for body in bodies]
            await asyncio.sleep(1)
        # With nobody to read `viewers`, that table falls behind.
        with WorkerProcess(variables, log.with_suffix(".2"), ["pre-scoring", "scorer", "visibility", "conversation"]):
            await client.put_viewer(6, {})
            await asyncio.sleep(10)
            feeds.append(await client.request(request("behind", 5, [post(1, labels=["nsfw"], in_network=True)])))
    topics = {topic: await messages(settings.kafka, topic) for topic in TOPICS.split()}
    return {"now_ms": NOW, "variables": SETTINGS, "redis": keys, "topics": topics, "feeds": feeds}


if __name__ == "__main__":
    with running_services() as services, tempfile.TemporaryDirectory() as folder:
        variables = services.variables() | SETTINGS | {"FEEDSIEVE_KAFKA_PARTITIONS": "1"}
        print(json.dumps(asyncio.run(record(variables, Path(folder) / "worker.log")), indent=1))
