"""Requests by id against the same requests whole. `make bench` runs it, and so does `python -m benchmarks.by_id`."""

import argparse
import asyncio
import contextlib
import json
import secrets
import signal
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from statistics import median
from time import perf_counter

import psutil

from benchmarks import workload
from benchmarks.contenders import SETTLE_SECONDS, Contender
from benchmarks.tables import enqueue
from feedsieve.sandbox.services import local_services
from feedsieve.sandbox.traffic import by_id, make_request
from feedsieve.schemas.catalog import BY_ID, LATEST
from feedsieve.schemas.codec import stored_form
from feedsieve.streams.kafka.topics import topics_in_use
from feedsieve.streams.redis.connection import Redis
from feedsieve.streams.tables.redis_tables import RedisTables
from tests.support import eventually
from tests.web import metric

PER_ROUND = 200
# A request takes nine posts in ten from one of these sets, which are in the cache. No request has had its others.
KNOWN_SETS, KNOWN, NEW = 100, 1350, 150
SMALL_CACHE_MB = 10
PAIRS = {"topics": ("whole", "by_id"), "memory": ("whole_in_memory", "by_id_in_memory")}


def made(number, candidates):
    return make_request(number, workload.NOW, seed=20 + candidates, candidates=candidates, viewers=workload.VIEWERS)


def generate(count):
    """The requests in both forms, and each post's record."""
    with ProcessPoolExecutor() as pool:
        known = list(pool.map(made, range(KNOWN_SETS), [KNOWN] * KNOWN_SETS))
        new = list(pool.map(made, range(count), [NEW] * count, chunksize=20))
    posts, requests = {}, {"whole": [], "by_id": []}
    for number, own in enumerate(new):
        request = known[number % KNOWN_SETS] | {"request_id": own["request_id"]}
        request["user_features"] = request["user_features"] | {"muted_keywords": own["user_features"]["muted_keywords"]}
        request["candidates"] = [
            posts.setdefault(one["tweet_id"], one) for one in request["candidates"] + own["candidates"]
        ]
        key = request["request_id"].encode()
        requests["whole"].append((key, stored_form("request", request)))
        requests["by_id"].append((key, stored_form(BY_ID, by_id(request)[0], LATEST)))
    return requests, [(b"%d" % one, stored_form("post", post)) for one, post in posts.items()]


async def info(redis, section):
    lines = (await redis.one("INFO", section)).decode().splitlines()
    return dict(line.split(":", 1) for line in lines if ":" in line)


async def redis_cpu(redis):
    cpu = await info(redis, "cpu")
    return float(cpu["used_cpu_sys"]) + float(cpu["used_cpu_user"])


def cache_lookups(contender):
    return [metric(contender, "feedsieve_post_cache_lookups_total", result=one) for one in ("hit", "miss")]


async def load_posts(contender, redis, posts):
    """Posts for each CPU-second of the worker, and Redis's bytes for each."""
    memory = int((await info(redis, "memory"))["used_memory"])
    contender.process.send_signal(signal.SIGSTOP)
    await asyncio.to_thread(enqueue, contender.settings, "posts", posts)
    cpu = contender.cpu_seconds()
    contender.process.send_signal(signal.SIGCONT)
    while metric(contender, "feedsieve_messages_total", stage="posts") < len(posts):
        await asyncio.sleep(1)
    cpu = contender.cpu_seconds() - cpu
    await eventually(lambda: not metric(contender, "feedsieve_table_behind"))
    return len(posts) / cpu, (int((await info(redis, "memory"))["used_memory"]) - memory) / len(posts)


async def kafka_kb(contender, count):
    """Of the keys, values and headers in every topic but `posts`."""
    await asyncio.sleep(SETTLE_SECONDS)
    size = 0
    for topic in set(topics_in_use(contender.settings)) - {"posts"}:
        async with contender.session.read(topic, since_ms=0) as reader:
            async for batch in reader.to_the_end():
                for record in batch:
                    size += sum(map(len, (record.key, record.value, *(part for one in record.headers for part in one))))
    return size / count / 1000


async def costs(contender, redis, requests, idle_rate):
    """A request's milliseconds of the worker's CPU, and of Redis's less what the idle workers cost it."""
    before, started = await redis_cpu(redis), perf_counter()
    cpu, _ = await contender.drain(requests)
    of_redis = await redis_cpu(redis) - before - idle_rate * (perf_counter() - started)
    return 1000 * cpu / len(requests), 1000 * of_redis / len(requests)


async def empty_cache(redis):
    await redis.one("SET", f"{redis.prefix}post-edits", f'["{secrets.token_hex(8)}"]\n')


async def small_cache_growth_mb(contender, requests):
    """How much a worker grows while it meets far more posts than its cache holds."""
    await asyncio.to_thread(contender.process.stop)
    await contender.start(FEEDSIEVE_POSTS_CACHE_MEGABYTES=str(SMALL_CACHE_MB))
    sizes = []
    for some in (requests[:1] * 200, *(requests[start : start + 20] for start in range(0, len(requests), 20))):
        for one in some:
            await contender.over_kafka(*one)
        sizes.append(psutil.Process(contender.process.pid).memory_info().rss)
    return (max(sizes) - sizes[0]) / 1e6


async def measure(services, logs, rounds):
    requests, posts = generate(KNOWN_SETS + rounds * PER_ROUND)
    result, contenders, redis_of = {"by_id_kafka_kb": {}, "whole_kafka_kb": {}}, {}, {}
    async with contextlib.AsyncExitStack() as stack:
        loads = []
        for name in (name for pair in PAIRS.values() for name in pair):
            own = {"FEEDSIEVE_POSTS_ENABLED": str(name.startswith("by_id")), "FEEDSIEVE_REDIS_KEY_PREFIX": f"{name}."}
            one = contenders[name] = Contender(name, services, logs, variables=own)
            await one.open(stack)
            redis = redis_of[name] = await stack.enter_async_context(Redis(one.settings))
            await workload.fill_redis(RedisTables(redis, one.settings, one.session.codec))
            if one.settings.posts.enabled:
                loads.append(await load_posts(one, redis, posts))
        form = {name: requests[name.removesuffix("_in_memory")] for name in contenders}

        feeds = {name: await (await one.enqueue(form[name][:KNOWN_SETS])) for name, one in contenders.items()}
        if any(own != feeds["whole"] for own in feeds.values()):
            raise SystemExit("the requests by id do not give the feeds of the whole ones")
        for hops, pair in PAIRS.items():
            for key, name in zip(("whole_kafka_kb", "by_id_kafka_kb"), pair, strict=True):
                result[key][hops] = await kafka_kb(contenders[name], KNOWN_SETS)

        before = await redis_cpu(redis)
        await asyncio.sleep(5)
        idle_rate, names = (await redis_cpu(redis) - before) / 5, list(contenders)
        lookups = [cache_lookups(contenders["by_id_in_memory"])]
        warm, cold = {name: [] for name in names}, {name: [] for name in names}
        for number in range(rounds):
            for name in names[number % 4 :] + names[: number % 4]:
                some = form[name][KNOWN_SETS + number * PER_ROUND :][:PER_ROUND]
                warm[name].append(await costs(contenders[name], redis, some, idle_rate))
        lookups.append(cache_lookups(contenders["by_id_in_memory"]))
        for name in names * 3:
            await empty_cache(redis_of[name])
            cold[name].append(await costs(contenders[name], redis, form[name][:KNOWN_SETS], idle_rate))
        growth = await small_cache_growth_mb(contenders["by_id_in_memory"], requests["by_id"])

    for suffix, runs in (("", warm), ("_cold", cold)):
        for hops, (whole, slim) in PAIRS.items():
            for at, key in enumerate(("by_id_vs_avro", "by_id_redis_vs_avro")):
                ratios = [ours[at] / theirs[at] for ours, theirs in zip(runs[slim], runs[whole], strict=True)]
                result[key + suffix + "_in_memory" * (hops == "memory")] = median(ratios)
        result[f"by_id_cpu_ms{suffix}"] = {
            name: dict(zip(("worker", "redis"), map(median, zip(*own, strict=True)), strict=True))
            for name, own in runs.items()
        }
    hits, misses = (after - before for before, after in zip(*lookups, strict=True))
    return result | {
        "by_id_cache_hit_share": hits / (hits + misses),
        "posts_per_cpu_second": median(rate for rate, _ in loads),
        "redis_mb_per_million_posts": median(size for _, size in loads),
        "by_id_small_cache": {"cache_mb": SMALL_CACHE_MB, "posts": len(posts), "worker_growth_mb": growth},
    }


def run(logs, rounds):
    with local_services() as services:
        return asyncio.run(measure(services, logs, rounds))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=5)
    with tempfile.TemporaryDirectory() as folder:
        print(json.dumps(run(Path(folder), parser.parse_args().rounds), indent=2))
