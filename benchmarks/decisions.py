"""What decisions cost, and a check against a feed. It is part of `make bench`, and also runs by itself."""

import argparse
import asyncio
import contextlib
import json
import tempfile
from pathlib import Path
from statistics import median

from benchmarks import workload
from benchmarks.contenders import SETTLE_SECONDS, Contender
from feedsieve.sandbox.services import local_services
from feedsieve.streams.redis.connection import Redis
from feedsieve.streams.tables.redis_tables import RedisTables

PER_ROUND, WARM_UP, PAGE = 400, 100, 50
PAIRS = {"": ("none", "decisions"), "_in_memory": ("none_in_memory", "decisions_in_memory")}


async def decision_kb(contender, count):
    """It also makes sure that the decisions were written."""
    async with contender.session.read("decisions", since_ms=0) as reader:
        sizes = [len(record.value) async for batch in reader.to_the_end() for record in batch]
    if len(sizes) < count:
        raise SystemExit(f"{contender.name} wrote {len(sizes)} decisions for {count} requests")
    return median(sizes) / 1000


async def http_cpu(contender, route, requests):
    cpu = contender.cpu_seconds()
    for one in requests:
        await contender.over_http(*one, route)
    await asyncio.sleep(SETTLE_SECONDS)
    return contender.cpu_seconds() - cpu


async def measure(services, logs, rounds, usual, small):
    contenders, checks = {}, []
    async with contextlib.AsyncExitStack() as stack:
        for name in (name for pair in PAIRS.values() for name in pair):
            own = {"FEEDSIEVE_DECISIONS_ENABLED": str(name.startswith("decisions"))}
            await contenders.setdefault(name, Contender(name, services, logs, variables=own)).open(stack)
        plain = contenders["none"]
        redis = await stack.enter_async_context(Redis(plain.settings))
        await workload.fill_redis(RedisTables(redis, plain.settings, plain.session.codec))
        for one in contenders.values():
            await one.drain(usual[:WARM_UP])
        size, names = await decision_kb(contenders["decisions"], WARM_UP), list(contenders)
        cpu = {name: [] for name in names}
        for number in range(rounds):
            for name in names[number % 4 :] + names[: number % 4]:
                cpu[name].append((await contenders[name].drain(usual))[0])
            spent = {route: await http_cpu(plain, route, small) for route in ("check", "feed")[:: (-1) ** number]}
            checks.append(spent["check"] / spent["feed"])
    ratios = {
        f"decisions_vs_none{suffix}": median(ours / theirs for ours, theirs in zip(cpu[on], cpu[off], strict=True))
        for suffix, (off, on) in PAIRS.items()
    }
    return ratios | {"decision_kb": size, "check_vs_feed": median(checks)}


def run(logs, rounds):
    usual, small = workload.generate(PER_ROUND, seed=12), workload.generate(PER_ROUND, seed=13, candidates=PAGE)
    with local_services() as services:
        return asyncio.run(measure(services, logs, rounds, usual, small))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=5)
    with tempfile.TemporaryDirectory() as folder:
        print(json.dumps(run(Path(folder), parser.parse_args().rounds), indent=2))
