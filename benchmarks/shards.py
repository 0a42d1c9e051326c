"""What a request costs on a Redis Cluster beside one Redis: `python -m benchmarks.shards`."""

import argparse
import asyncio
import contextlib
import signal
import tempfile
from collections import defaultdict
from pathlib import Path
from statistics import median

import numpy as np

from benchmarks import workload
from benchmarks.contenders import Contender
from feedsieve.sandbox.redis_cluster import RedisCluster, RedisNode
from feedsieve.sandbox.servers import KafkaServer
from feedsieve.sandbox.services import Services
from feedsieve.streams.redis.connection import Redis
from feedsieve.streams.tables.redis_tables import RedisTables

PER_ROUND = 300
RATE = 20
IDLE_SECONDS = 3


def spent(primaries):
    """CPU seconds and commands so far, on all of them together."""
    lines = [line.partition(b":") for one in primaries for line in one.ask("INFO").splitlines()]

    def total(*names):
        return sum(float(value) for name, _, value in lines if name in names)

    return np.array([total(b"used_cpu_sys", b"used_cpu_user"), total(b"total_commands_processed")])


async def one_round(contender, primaries, backlog, steady):
    before = spent(primaries)
    cpu, _ = await contender.drain(backlog)
    drained = spent(primaries)
    times = await contender.latencies(steady, RATE)
    (seconds, commands), (steady_seconds, _) = (drained - before) / len(backlog), spent(primaries) - drained
    idle = contender.cpu_seconds()
    await asyncio.sleep(IDLE_SECONDS)
    return {
        "worker CPU, ms a request": 1000 * cpu / len(backlog),
        "Redis CPU on a backlog, ms a request": 1000 * seconds,
        f"Redis CPU at {RATE} a second, ms a request": 1000 * steady_seconds / len(steady),
        "Redis commands a request": commands,
        f"p50 at {RATE} a second, ms": median(times),
        "an idle worker, % of a core": 100 * (contender.cpu_seconds() - idle) / IDLE_SECONDS,
    }


async def measure(kafka, setups, folder, requests, rounds):
    figures = defaultdict(lambda: defaultdict(list))
    async with contextlib.AsyncExitStack() as stack:
        contenders = {}
        for name, primaries in setups.items():
            services = Services(kafka.address, primaries[0].url)
            one = contenders[name] = Contender(f"feedsieve-{len(contenders)}", services, folder)
            await one.open(stack)
            async with Redis(one.settings) as redis:
                await workload.fill_redis(RedisTables(redis, one.settings, one.session.codec))
        feeds = [
            [one.session.codec.decode("feed", feed) for feed in await (await one.enqueue(requests[:100]))]
            for one in contenders.values()
        ]
        if any(own != feeds[0] for own in feeds) or any(feed["degraded"] or not feed["posts"] for feed in feeds[0]):
            raise SystemExit("the feeds differ, or are degraded")
        for number in range(rounds):
            own = requests[100:][number::rounds]
            for name, one in contenders.items():
                for key, value in (await one_round(one, setups[name], own[:PER_ROUND], own[PER_ROUND:])).items():
                    figures[key][name].append(value)
    return figures


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--shards", type=int, nargs="+", default=[3, 12])
    parser.add_argument("--rounds", type=int, default=5)
    arguments = parser.parse_args()
    requests = workload.generate(100 + arguments.rounds * (PER_ROUND + 3 * RATE), seed=1)
    with tempfile.TemporaryDirectory() as name, contextlib.ExitStack() as started:
        folder = Path(name)
        kafka, redis = KafkaServer(folder), RedisNode(folder)
        clusters = {count: RedisCluster(folder, count, 0, node_timeout_ms=15_000) for count in arguments.shards}
        for server in (kafka, redis, *clusters.values()):
            started.callback(server.stop, signal.SIGKILL)
            server.start()
        setups = {"one Redis": [redis]} | {f"{count} shards": one.nodes for count, one in clusters.items()}
        figures = asyncio.run(measure(kafka, setups, folder, requests, arguments.rounds))

    print(f"| median of {arguments.rounds} rounds | {' | '.join(setups)} |")
    for key, by_setup in figures.items():
        alone, *others = map(np.array, by_setup.values())
        cells = [f"{median(alone):.2f}", *(f"{median(own):.2f} ({median(own / alone):.2f}x)" for own in others)]
        print(f"| {key} | {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
