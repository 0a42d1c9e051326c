"""Small builders and drivers that many tests share."""

import asyncio
import inspect
import json
import os
import secrets
import subprocess
import sys
import time
from pathlib import Path

from feedsieve.config import load_settings
from feedsieve.sandbox import InMemoryPipeline
from feedsieve.schemas.model.ids import as_id

ROOT = Path(__file__).parent.parent
EXAMPLES = ROOT / "examples"
NOW = 1_790_000_000_000
HOUR = 3_600_000
MUTE_CASES = ("mutes.jsonl", "typed-mutes.jsonl", "everyday-mutes.jsonl", "more-everyday-mutes.jsonl")


def post(tweet_id, **fields):
    """Lower ids score higher, so a feed keeps the order of its ids."""
    defaults = {"author_id": 100 + tweet_id, "text": f"post {tweet_id}", "created_at_ms": NOW - HOUR}
    return {"tweet_id": tweet_id, **defaults, "score": -float(tweet_id), **fields}


def request(*posts, **fields):
    candidates = [post(one) if isinstance(one, int) else one for one in posts]
    return {
        "request_id": secrets.token_hex(6),
        "user_id": 9,
        "requested_at_ms": NOW,
        "candidates": candidates,
        **fields,
    }


def ids(feed):
    return [as_id(one["tweet_id"]) for one in feed["posts"]]


def with_ids_renamed(value, rename, name=""):
    """`rename(number, is_post)` gives each id's new form."""
    if isinstance(value, dict):
        return {key: with_ids_renamed(item, rename, key) for key, item in value.items()}
    if isinstance(value, list):
        return [with_ids_renamed(item, rename, name) for item in value]
    if value and (name == "ancestors" or name.endswith(("_id", "_ids"))) and name != "request_id":
        return rename(value, "user" not in name and "author" not in name)
    return value


def settings_with(**overrides):
    return load_settings(overrides=overrides, environ={})


def pipeline_with(**overrides):
    return InMemoryPipeline(settings_with(**overrides))


def own_topics(partitions=1):
    prefix = f"test-{secrets.token_hex(4)}."
    return {"FEEDSIEVE_KAFKA_TOPIC_PREFIX": prefix, "FEEDSIEVE_KAFKA_PARTITIONS": str(partitions)}


def cases(name):
    return [json.loads(line) for line in (ROOT / "tests/cases" / name).read_text().split("\n") if line]


def cli(*arguments, variables=None, stdin=None, **options):
    command = [sys.executable, "-m", "feedsieve.cli", *map(str, arguments)]
    environment = {**os.environ, **(variables or {})}
    return subprocess.run(
        command, env=environment, input=stdin, capture_output=True, text=True, cwd=ROOT, timeout=120, **options
    )


def json_lines(text):
    return [json.loads(line) for line in text.splitlines()]


async def eventually(check, seconds=30):
    """The first truthy result of `check`, which may be async."""
    deadline = time.monotonic() + seconds
    while True:
        result = check()
        result = await result if inspect.isawaitable(result) else result
        if result:
            return result
        assert time.monotonic() < deadline, f"still {result!r} after {seconds} s"
        await asyncio.sleep(0.05)
