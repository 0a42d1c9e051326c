"""The benchmark's requests, and what Redis holds for their viewers."""

import base64
import json
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from hashlib import sha256

import numpy as np

from feedsieve.sandbox.traffic import impressions_of, make_request
from feedsieve.schemas.codec import stored_form
from feedsieve.schemas.model.snowflake import time_in
from feedsieve.schemas.wire.plans import hashes_of
from feedsieve.streams.timing import now_ms
from tests.support import with_ids_renamed
from tests.writers import changed, message_in

NOW = now_ms()
VIEWERS = 100
MANY_IMPRESSIONS_VIEWER = VIEWERS + 1
LANGUAGES = ["en"] * 30 + ["de"] * 5 + ["ja", "pt", "es", "fi"]


def _another_writers(fields):
    """Another order, null last in every union, and an extra field in the request and in each candidate."""
    for record in (fields["Request"], fields["Candidate"]):
        record.reverse()
        record.insert(1, {"name": "source", "type": "string"})
    for field in (field for record in fields.values() for field in record if isinstance(field["type"], list)):
        field["type"].reverse()
        del field["default"]


OTHER_SCHEMA = changed(_another_writers)


def at_id(number, is_post):
    """As long and as random as Bluesky's."""
    letters = base64.b32encode(sha256(b"%d" % number).digest()).decode().lower()
    return f"at://did:plc:{letters[:24]}/app.bsky.feed.post/{letters[24:37]}" if is_post else f"did:plc:{letters[:24]}"


def ten_rules(request):
    """Each kind of condition. Together they remove few posts, so the later stages are not made cheaper."""
    posts = request["candidates"]
    words = [post["text"].split()[1] for post in posts if post["text"] and post["text"].isascii()]
    words = [word for word in words if len(word) > 5]
    authors = [post["author_id"] for post in posts[100:150]]
    return [
        {"name": "timed", "words": words[:3], "expires_at_ms": NOW + 10**8},
        {"name": "unless followed", "words": words[3:6], "tags": ["is:out_of_network"]},
        {"name": "a phrase", "words": [" ".join(words[6:8]), f"#{words[8]}"]},
        {"name": "warn", "words": words[9:12], "action": "warn"},
        {
            "name": "languages",
            "tags": ["lang:*"],
            "unless_tags": ["lang:en", "lang:de", "lang:ja", "lang:pt", "lang:es"],
        },
        {"name": "a server", "tags": ["server:7.example"]},
        {"name": "a thread", "post_ids": [post["tweet_id"] for post in posts[70:75]]},
        {"name": "reposts", "author_ids": authors, "tags": ["is:repost"]},
        {"name": "accounts", "user_ids": authors[:5]},
        {"name": "strangers", "tags": ["is:reply_to_stranger"]},
    ]


def encoded(number, now, changes, **options):
    request = make_request(number, now, viewers=VIEWERS, **options)
    key, posts = request["request_id"].encode(), request["candidates"]
    if changes == "many blocks":
        request["user_features"]["blocked_user_ids"] += range(10**12, 10**12 + 99_800)
    elif changes == "many impressions":
        request["user_id"] = MANY_IMPRESSIONS_VIEWER
    elif changes == "json":
        return key, json.dumps(request, ensure_ascii=False, separators=(",", ":")).encode()
    elif changes == "other schema":
        posts = [post | {"source": "nearest"} for post in posts]
        return key, message_in(OTHER_SCHEMA, request | {"source": "home", "candidates": posts})
    elif changes == "at ids":
        request["candidates"] = [post | {"created_at_ms": time_in(post["tweet_id"])} for post in posts]
        return key, stored_form("request", with_ids_renamed(request, at_id), 2)
    elif changes in ("tags", "ten rules"):
        for post in posts:
            post["tags"] = [f"lang:{LANGUAGES[post['tweet_id'] % 39]}", f"server:{post['author_id'] % 200}.example"]
        request["user_features"]["rules"] = ten_rules(request) if changes == "ten rules" else None
        return key, stored_form("request", request, 2)
    return key, stored_form("request", request)


def generate(count, seed, changes=None, **options):
    """(key, message) pairs."""
    with ProcessPoolExecutor() as pool:
        return list(
            pool.map(partial(encoded, now=NOW, changes=changes, seed=seed, **options), range(count), chunksize=5)
        )


async def fill_redis(tables):
    for viewer in range(1, VIEWERS + 1):
        seen = impressions_of(viewer, NOW)
        await tables.seen.add(viewer, np.array(seen), NOW)
        await tables.seen.add(at_id(viewer, False), hashes_of([at_id(one, True) for one in seen]), NOW)
    await tables.seen.add(MANY_IMPRESSIONS_VIEWER, np.arange(1, 100_001), NOW)
