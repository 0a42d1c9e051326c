"""The pipeline as one would first write it: Faust, fastavro, and the tests' reference with a dict for each post."""

import io
import json
import struct
import time
from collections import Counter

import fastavro
from redis.asyncio import Redis

from benchmarks.faust_host import run_steps
from feedsieve.schemas.catalog import our_schema
from feedsieve.streams.tables.common.scripts import script
from tests.reference import pipeline, policy
from tests.reference.posts import above, with_shown

UNREAD_AFTER_SCORING = {"text", "quoted_text", "payload"}
SERVED_MS, SERVED_IDS, SEEN_MS = 30 * 60_000, 2000, 7 * 86_400_000


def decode(kind, message):
    return fastavro.schemaless_reader(io.BytesIO(message[10:]), our_schema(kind).parsed)


def encode(kind, record):
    out = io.BytesIO()
    out.write(our_schema(kind).header)
    fastavro.schemaless_writer(out, our_schema(kind).parsed, record)
    return out.getvalue()


class Bloom:
    def __init__(self, stored):
        self.bitmaps, at = [], 0
        while at < len(stored):
            power, _, _, written_ms = struct.unpack_from("<BIqq", stored, at)
            at += 21 + 2**power // 8
            if written_ms + SEEN_MS >= time.time() * 1000:
                self.bitmaps.append(stored[at - 2**power // 8 : at])

    def __contains__(self, tweet_id):
        bitmaps = self.bitmaps
        for step in range(1, 5):
            z = (tweet_id + step * 0x9E3779B97F4A7C15) % 2**64
            z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9 % 2**64
            z = (z ^ z >> 27) * 0x94D049BB133111EB % 2**64
            for word in divmod(z ^ z >> 31, 2**32):
                bitmaps = [one for one in bitmaps if one[(word >> 3) % len(one)] << (word & 7) & 0x80]
                if not bitmaps:
                    return False
        return True


def passed_on(run):
    progress = run.request["progress"] or {"attempt": 1, "degraded": [], "funnel": [], "unknown_features": []}
    return {**run.request, "candidates": run.posts, "progress": {**progress, "funnel": progress["funnel"] + run.funnel}}


def make_steps(settings):
    # On a backlog, one turn of this event loop can outlast redis-py's default timeout.
    patient = {"socket_timeout": None, "socket_connect_timeout": None}
    redis = Redis.from_url(settings.redis.url.get_secret_value(), protocol=2, **patient)
    prefix = f"{settings.redis.key_prefix}v1:"

    async def pre_scoring(message):
        request = decode("request", message)
        viewer = request["user_id"]
        seen, pages = (
            await redis.pipeline(False).get(f"{prefix}seen:{viewer}").hgetall(f"{prefix}served:{viewer}").execute()
        )
        pages.pop(request["request_id"].encode(), None)
        live = [
            page
            for page in pages.values()
            if struct.unpack_from("<q", page)[0] >= request["requested_at_ms"] - SERVED_MS
        ]
        served = {one for page in live for (one,) in struct.iter_unpack("<q", page[12:])}
        run = pipeline.Run(request, pipeline.World(seen=Bloom(seen or b""), served=served))
        showings = Counter(post["retweeted_tweet_id"] or post["tweet_id"] for post in run.posts)
        contested = [post for post in run.posts if showings[post["retweeted_tweet_id"] or post["tweet_id"]] > 1]
        await look_up_labels(run, contested)
        pipeline.pre_scoring(run)
        request, kept = passed_on(run), set(map(id, run.posts))
        shown = [one for post in run.posts for one in with_shown(post, run.copies)]
        known = shown + [copy for post in shown for one in above(post) for copy in run.copies.get(one, ())]
        removed = {id(post): post for post in known if id(post) not in kept}.values()
        slim = [{name: post[name] for name in post.keys() - UNREAD_AFTER_SCORING} for post in removed]
        request["progress"]["unknown_features"] = [json.dumps(slim)]
        return encode("request", request)

    async def scorer(message):
        request = decode("request", message)
        scores = [pipeline.baseline_score(request, post) for post in request["candidates"]]
        return encode("scored", {"request": message, "scores": scores})

    async def look_up_labels(run, posts):
        shown = [one for post in posts for one in policy.all_questions(run.request, post, run.authors, run.copies)]
        targets = list({("post", one[0]) for one in shown} | {("author", one[1]) for one in shown if one[1]})
        _, *rows = await redis.mget(
            [f"{prefix}offsets:labels", *(f"{prefix}labels:{kind}:{one}" for kind, one in targets)]
        )
        for target, row in zip(targets, rows, strict=True):
            states = json.loads(row).items() if row else ()
            run.world.labels[target] = {
                name for name, (_, on, end) in states if on and (not end or end > time.time() * 1000)
            }

    async def visibility(message):
        scored = decode("scored", message)
        request = decode("request", scored["request"])
        known = request["candidates"] + json.loads(request["progress"]["unknown_features"][0])
        ranked = pipeline.Run(request | {"candidates": known}, pipeline.World())
        ranked.posts = ranked.posts[: len(request["candidates"])]
        pipeline.rank(ranked, scored["scores"])
        for count in pipeline.rounds(ranked):
            await look_up_labels(ranked, ranked.posts[:count])
            if pipeline.fills_the_page(run := pipeline.one_round(ranked, count)):
                break
        scores = [post["score"] for post in run.posts]
        warnings = [next(iter(post["warnings"]), None) for post in run.posts]
        return encode("visible", {"request": encode("request", passed_on(run)), "scores": scores, "warnings": warnings})

    async def conversation(message):
        visible = decode("visible", message)
        request = decode("request", visible["request"])
        for post, warning in zip(request["candidates"], visible["warnings"], strict=True):
            post["warning"] = warning
        run = pipeline.Run(request, pipeline.World())
        pipeline.thin_out(run)
        related = [
            (post["tweet_id"], post["retweeted_tweet_id"] or 0, post["in_reply_to_tweet_id"] or 0) for post in run.posts
        ]
        passed_over = await redis.execute_command(
            *script("erased", "served_claim"),
            *(2, f"{prefix}served:{request['user_id']}", f"{prefix}erased:{request['user_id']}"),
            *(
                request["request_id"],
                request["requested_at_ms"],
                SERVED_MS,
                SERVED_IDS,
                run.world.feed_size,
                int(bool(request["is_bottom_request"])),
            ),
            b"".join(struct.pack("<3q", *ids) for ids in related),
            request["requested_at_ms"],
        )
        run.posts = [post for index, post in enumerate(run.posts) if index not in passed_over]
        run.keep_first("feed_size", run.world.feed_size)
        return encode("feed", {**request, **passed_on(run)["progress"], "posts": run.posts})

    return pre_scoring, scorer, visibility, conversation


if __name__ == "__main__":
    run_steps(make_steps)
