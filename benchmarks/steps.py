"""One process with no Kafka: what each step costs, how large each hop is, and what Redis is asked for."""

import json
from collections import defaultdict
from statistics import mean, median
from time import perf_counter, process_time

from feedsieve.sandbox.traffic import make_request
from feedsieve.streams.pipeline.messages import Incoming
from feedsieve.streams.pipeline.stages import Stages
from feedsieve.streams.pipeline.tracing import encoded_trace
from feedsieve.streams.tables.common.events import EventState
from feedsieve.streams.tables.common.offsets import write_with_offsets
from feedsieve.streams.tables.common.stamps import Origin
from feedsieve.streams.tables.relations.key import Tie
from feedsieve.streams.tables.relations.store import RelationUpdate
from feedsieve.streams.timing import now_ms


async def measure_steps(settings, codec, tables, requests):
    stages, micros, sizes, round_trips = Stages(settings, codec, tables), defaultdict(list), defaultdict(list), []
    call, attempt = tables.redis.call, tables.redis.attempt

    def counting(send):
        def counted(*arguments):
            round_trips[-1] += 1
            return send(*arguments)

        return counted

    def timed(name, work, *arguments, **options):
        started = process_time()
        result = work(*arguments, **options)
        micros[name].append(1e6 * (process_time() - started))
        return result

    tables.redis.call, tables.redis.attempt = counting(call), counting(attempt)
    for _, message in requests:
        round_trips.append(0)
        sizes["candidates"].append(len(message))
        sizes["traces"].append(0)
        scanned = timed("scan", codec.scan_request, message, from_producer=True)
        timed("splice", scanned.splice, b"", scanned.batch, {})
        for name, stage in stages.by_name.items():
            started = process_time()
            outcome = await stage(Incoming(message, 0))
            micros[f"stage {name}"].append(1e6 * (process_time() - started))
            message = outcome.value
            sizes[name].append(len(message))
            sizes["posts kept by " + name].append(len(outcome.kept))
            if outcome.reports:
                sizes["traces"][-1] += len(timed(f"trace {name}", encoded_trace, name, 1, outcome)[1])
            for report in outcome.reports:
                micros[f"filter {report.step.name}"].append(1e6 * report.seconds)
    tables.redis.call, tables.redis.attempt = call, attempt
    return {
        "microseconds": {name: round(median(values)) for name, values in micros.items()},
        "mean_sizes": {name: round(mean(values)) for name, values in sizes.items()},
        "redis_round_trips": max(round_trips),
    }


async def relation_costs(settings, codec, tables, requests, follows=10_000):
    """Of a viewer who follows that many, among them a third of the candidates' authors, against one with none."""
    enabled = settings.model_copy(update={"relations": settings.relations.model_copy(update={"enabled": True})})
    stages, costs = Stages(enabled, codec, tables), defaultdict(list)

    async def follow(viewer, targets):
        event = EventState(now_ms(), True, None)
        updates = [RelationUpdate(Origin(now_ms(), 0, 0), Tie(viewer, "follows", one), event) for one in targets]
        changes = (await tables.relations.changes_for(updates)).changes
        assert await write_with_offsets(tables.redis, "relations", {}, changes)

    async def timed(name, work):
        started = perf_counter()
        await work
        costs[name].append(1000 * (perf_counter() - started))

    async def all_stages(message):
        for stage in stages.by_name.values():
            message = (await stage(Incoming(message, 0))).value

    for number, (_, message) in enumerate(requests[:40]):
        scanned = codec.scan_request(message, from_producer=True)
        viewer, authors = scanned.record["user_id"], list(set(scanned.batch.author_id.tolist()))[::3]
        await all_stages(message)
        await timed("request_ms_with_none", all_stages(message))
        await follow(viewer, [*authors, *range(10**12, 10**12 + follows - len(authors))])
        await timed("request_ms", all_stages(message))
        await timed("one_more_follow_ms", follow(viewer, [2 * 10**12 + number]))
        keys = await tables.redis.one("KEYS", f"{tables.redis.prefix}relat*")
        costs["redis_bytes"].append(sum([await tables.redis.one("MEMORY", "USAGE", key, "SAMPLES", 0) for key in keys]))
        await tables.redis.one("DEL", *keys)
    return {name: round(median(values), 2) for name, values in costs.items()}


def client_vs_json_dumps(codec):
    """What the client does to a request before it sends it, checks included. Each is met once, as in real use."""

    def seconds(work, request):
        started = process_time()
        work(request)
        return process_time() - started

    requests = (make_request(number, now_ms(), seed=-1) for number in range(100))
    return median(
        seconds(lambda body: codec.encode_document("request", body), request) / seconds(json.dumps, request)
        for request in requests
    )


async def redis_bytes(tables, viewer, heavy_viewer):
    async def usage(key):
        return await tables.redis.one("MEMORY", "USAGE", key, "SAMPLES", 0)

    return {
        "seen_5000": await usage(tables.seen.key(viewer)),
        "seen_100000": await usage(tables.seen.key(heavy_viewer)),
        "served": await usage(tables.served.key(viewer)),
        "served_pages": await tables.redis.one("HLEN", tables.served.key(viewer)),
    }
