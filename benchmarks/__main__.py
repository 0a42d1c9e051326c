"""Runs the benchmark: prints its tables, and writes build/bench.json and build/bench.svg."""

import argparse
import asyncio
import contextlib
import json
import os
import platform
import shutil
from pathlib import Path
from statistics import median

import numpy as np
import psutil

from benchmarks import by_id, decisions, workload
from benchmarks.contenders import Contender, build_java
from benchmarks.report import chart_svg, print_report
from benchmarks.steps import client_vs_json_dumps, measure_steps, redis_bytes, relation_costs
from feedsieve.sandbox.services import local_services
from feedsieve.streams.pipeline.messages import MAIN_LINE
from feedsieve.streams.redis.connection import Redis
from feedsieve.streams.tables.redis_tables import RedisTables

BUILD = Path(__file__).parent.parent / "build"
PER_ROUND = 400
PER_ROUND_PLAIN = 40
JAVA_WARM_UP = 12_000
IDLE_RATE = 20
STEADY_RATE = 50
LATENCY_RUNS = 5
JAVA = ("kafka_streams", "kafka_streams_in_memory")
OTHER_FORMS = ("json", "other schema", "at ids", "tags", "ten rules")


def say(line):
    print(f"... {line}", flush=True)


async def check_same_feeds(contenders, requests):
    def comparable(message):
        feed = contenders[0].session.codec.decode("feed", message)
        assert feed["posts"]
        return feed | {"posts": [post | {"score": round(post["score"], 6)} for post in feed["posts"]]}

    ours, *others = [list(map(comparable, await (await one.enqueue(requests)))) for one in contenders]
    for contender, feeds in zip(contenders[1:], others, strict=True):
        if feeds != ours:
            raise SystemExit(f"{contender.name} does not give the same feeds as feedsieve")


async def throughput(contenders, sets, rounds):
    """Requests per CPU-second of each round, and feedsieve's requests per second on the clock."""
    runs = [(name, one, "usual") for name, one in contenders.items()]
    runs += [(kind, contenders["feedsieve"], kind) for kind in ("large", "mutes_200", *OTHER_FORMS)]
    rates, wall_rates = {name: [] for name, _, _ in runs}, []
    for number in range(rounds):
        for name, contender, kind in runs[number % len(runs) :] + runs[: number % len(runs)]:
            requests = sets[kind][number::rounds][: PER_ROUND_PLAIN if name == "plain" else None]
            cpu, wall = await contender.drain(requests)
            rates[name].append(len(requests) / cpu)
            wall_rates += [len(requests) / wall] * (name == "feedsieve")
        say(f"round {number + 1}: " + ", ".join(f"{name} {values[-1]:.1f}" for name, values in rates.items()))
    return rates, median(wall_rates)


async def steady_costs(contenders, requests):
    """Milliseconds of CPU for a request, as the median of three interleaved rounds."""
    costs = {name: [] for name in ("feedsieve", "in_memory", *JAVA)}
    for part in range(3):
        for name, own in costs.items():
            some = requests[part::3][:300]
            own.append(1000 * await contenders[name].steady_cpu(some, STEADY_RATE) / len(some))
    return {name: median(own) for name, own in costs.items()}


async def latency(ours, limit, sets, top_rate):
    """The percentiles of all runs together, and each run's ratio of the p99s at half load."""
    samples, ratios, usual = {}, [], sets["usual"]
    for part in range(LATENCY_RUNS):
        for load, rate, count in (("idle", IDLE_RATE, 60), ("half_load", top_rate / 2, 400)):
            times = [await one.latencies(usual[part::LATENCY_RUNS][:count], rate) for one in (ours, limit)]
            for one, own in zip((ours, limit), times, strict=True):
                samples.setdefault(f"{one.name}, {load}", []).extend(own)
        ratios.append(np.percentile(times[0], 99) / np.percentile(times[1], 99))
    for kind in ("many blocks", "many impressions"):
        mixed = [sets[kind][index // 20] if index % 20 == 0 else one for index, one in enumerate(usual[:800])]
        times = await ours.latencies(mixed, top_rate / 2)
        samples[f"feedsieve, half_load, beside 1 in 20 with {kind}"] = [
            t for index, t in enumerate(times) if index % 20
        ]
    return percentiles(samples), ratios


async def latency_by_way_in(ours, in_memory, sets):
    """The same Avro bytes each way, and JSON over HTTP as well, in interleaved parts."""
    samples = {}
    for part in range(3):
        for size, avro, as_json in (("500", "small", "small json"), ("1,500", "usual", "json")):
            for way, kind, ask in (
                ("Kafka", avro, ours.over_kafka),
                ("Kafka with hops in memory", avro, in_memory.over_kafka),
                ("HTTP", avro, ours.over_http),
                ("HTTP in JSON", as_json, ours.over_http),
            ):
                requests = list(dict(sets[kind]).items())[part::3][:100]
                samples.setdefault(f"{way}, {size} candidates", []).extend(
                    await ours.latencies(requests, IDLE_RATE, ask)
                )
    return percentiles(samples)


def percentiles(samples):
    return {
        name: dict(zip(("p50", "p99", "worst"), np.percentile(times, [50, 99, 100]).tolist(), strict=True))
        for name, times in samples.items()
    }


def stolen_share(before):
    """Of all cores' time since then, what a virtual machine's host gave to others."""
    now = psutil.cpu_times()
    return (getattr(now, "steal", 0) - getattr(before, "steal", 0)) / (sum(now) - sum(before))


async def backlog_peak_mb(ours, requests):
    await asyncio.to_thread(ours.process.stop)
    draining = asyncio.ensure_future(await ours.enqueue([requests[index % len(requests)] for index in range(5000)]))
    await ours.start()
    process, peak = psutil.Process(ours.process.pid), 0
    while not draining.done():
        peak = max(peak, process.memory_info().rss)
        await asyncio.sleep(0.02)
    draining.result()
    return peak / 1e6


async def measure(services, sets, rounds, logs):
    async with contextlib.AsyncExitStack() as stack:
        ours = Contender("feedsieve", services, logs)
        await ours.open(stack)
        tables = RedisTables(await stack.enter_async_context(Redis(ours.settings)), ours.settings, ours.session.codec)
        await workload.fill_redis(tables)
        steps = await measure_steps(ours.settings, ours.session.codec, tables, sets["warm-up"])
        steps["cpu_ms_in_stages"] = {}
        for kind in ("warm-up", "many blocks", "many impressions"):
            costs = (await measure_steps(ours.settings, ours.session.codec, tables, sets[kind][:40]))["microseconds"]
            steps["cpu_ms_in_stages"][kind] = sum(costs[f"stage {stage}"] for stage in MAIN_LINE) / 1000
        steps["client_vs_json_dumps"] = client_vs_json_dumps(ours.session.codec)
        steps["relations"] = await relation_costs(ours.settings, ours.session.codec, tables, sets["warm-up"])
        contenders = {"feedsieve": ours}
        for name in ("plain", "passthrough", "in_memory", "same_work", *JAVA):
            contenders[name] = Contender(name, services, logs, [steps["mean_sizes"][stage] for stage in MAIN_LINE])
            await contenders[name].open(stack)

        say("checking that the contenders give the same feeds, and warming them up")
        await check_same_feeds([one for one in contenders.values() if one.name != "passthrough"], sets["warm-up"][:60])
        for name in (*JAVA, "feedsieve", "in_memory", "same_work", "passthrough"):
            for _ in range((JAVA_WARM_UP if name in JAVA else 400) // len(sets["warm-up"])):
                await (await contenders[name].enqueue(sets["warm-up"]))
        rates, top_rate = await throughput(contenders, sets, rounds)
        say(f"CPU at {STEADY_RATE} requests a second")
        steady = await steady_costs(contenders, sets["usual"])
        for name in ("plain", "same_work", *JAVA):
            await asyncio.to_thread(contenders[name].process.stop)
        say("latency")
        cpu_times = psutil.cpu_times()
        latencies, p99_ratios = await latency(ours, contenders["passthrough"], sets, top_rate)
        latencies |= await latency_by_way_in(ours, contenders["in_memory"], sets)
        stolen = stolen_share(cpu_times)
        say(f"meanwhile, this machine's host took {stolen:.0%} of its time")
        say("memory, on a backlog of 5,000")
        peak = await backlog_peak_mb(ours, sets["usual"])
        stored = await redis_bytes(tables, 1, workload.MANY_IMPRESSIONS_VIEWER)

    rate = {name: median(values) for name, values in rates.items()}
    return {
        **{f"vs_{name}": rate["feedsieve"] / rate[name] for name in ("plain", "kafka_streams", "passthrough")},
        "vs_kafka_streams_in_memory": rate["in_memory"] / rate["kafka_streams_in_memory"],
        "vs_kafka_streams_same_work": rate["same_work"] / rate["kafka_streams_in_memory"],
        "growth_10x": rate["feedsieve"] / rate["large"],
        "mutes_200_vs_20": rate["feedsieve"] / rate["mutes_200"],
        "json_vs_avro": rate["feedsieve"] / rate["json"],
        "other_schema_vs_avro": rate["feedsieve"] / rate["other schema"],
        "string_ids_vs_avro": rate["feedsieve"] / rate["at ids"],
        "rules_10_vs_0": rate["tags"] / rate["ten rules"],
        "p99_vs_passthrough_idle": latencies["feedsieve, idle"]["p99"] / latencies["passthrough, idle"]["p99"],
        "p99_vs_passthrough_half_load": median(p99_ratios),
        "p99_vs_passthrough_half_load_runs": p99_ratios,
        **{
            f"http_p50_vs_kafka_{size.replace(',', '')}": latencies[f"HTTP, {size} candidates"]["p50"]
            / latencies[f"Kafka, {size} candidates"]["p50"]
            for size in ("500", "1,500")
        },
        "backlog_peak_mb": peak,
        "requests_per_cpu_second": {n: {"median": rate[n], "least": min(v), "most": max(v)} for n, v in rates.items()},
        "steady_cpu_ms": steady,
        "top_requests_per_second": top_rate,
        "latency_ms": latencies,
        "latency_stolen_share": stolen,
        "redis_bytes": stored,
        **steps,
        "machine": f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}",
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=5)
    rounds = parser.parse_args().rounds
    if not shutil.which("mvn"):
        raise SystemExit("the Kafka Streams contender needs Maven and a JDK, 17 or newer")
    logs = BUILD / "bench-logs"
    logs.mkdir(parents=True, exist_ok=True)
    (logs / "other.avsc").write_text(json.dumps(workload.OTHER_SCHEMA))
    say("building the Kafka Streams contender, and generating requests")
    build_java()
    sets = {
        "warm-up": workload.generate(200, seed=0),
        "usual": workload.generate(rounds * PER_ROUND, seed=1),
        "large": workload.generate(rounds * PER_ROUND // 10, seed=2, candidates=15_000),
        "mutes_200": workload.generate(rounds * PER_ROUND // 2, seed=3, muted_words=200),
        # These are slow to make, so every round has the same ones.
        **{
            form: [one for one in workload.generate(PER_ROUND, seed=seed, changes=form) for _ in range(rounds)]
            for seed, form in enumerate(OTHER_FORMS, 6)
        },
        "small": workload.generate(300, seed=11, candidates=500),
        "small json": workload.generate(300, seed=11, candidates=500, changes="json"),
        "many blocks": workload.generate(40, seed=4, changes="many blocks"),
        "many impressions": workload.generate(40, seed=5, changes="many impressions"),
    }
    with local_services() as services:
        result = asyncio.run(measure(services, sets, rounds, logs))
    del sets
    say("posts by id")
    result |= by_id.run(logs, rounds)
    say("decisions, and check")
    result |= decisions.run(logs, rounds)
    (BUILD / "bench.json").write_text(json.dumps(result, indent=2) + "\n")
    (BUILD / "bench.svg").write_text(chart_svg(result["requests_per_cpu_second"]))
    print_report(result)


if __name__ == "__main__":
    main()
