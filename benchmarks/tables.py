"""How fast a worker applies labels, and how soon it is healthy after Redis restarts: `python -m benchmarks.tables`."""

import argparse
import asyncio
import contextlib
import json
import signal
import tempfile
from pathlib import Path
from time import perf_counter

from confluent_kafka import Producer

from benchmarks import workload
from feedsieve.config import load_settings
from feedsieve.sandbox import WorkerProcess
from feedsieve.sandbox.servers import KafkaServer, RedisServer
from feedsieve.schemas.codec import stored_form
from feedsieve.streams.client import Client
from feedsieve.streams.timing import now_ms
from tests.support import eventually, ids, post, request
from tests.web import metric

BACKLOG = 3000


def enqueue(settings, topic, records):
    producer = Producer({"bootstrap.servers": settings.kafka.bootstrap_servers, "partitioner": "murmur2"})
    for key, value in records:
        while len(producer) > 50_000:
            producer.poll(0.01)
        producer.produce(settings.kafka.topic_prefix + topic, value, key)
    assert producer.flush(120) == 0


def labels(first, count, as_json):
    for number in range(first, first + count):
        label = {"target": "post", "target_id": number, "label": "deleted", "active": True}
        label |= {"event_time_ms": now_ms(), "expires_at_ms": None}
        yield f"post:{number}:deleted", json.dumps(label) if as_json else stored_form("label", label)


def handled(worker, stage):
    return metric(worker, "feedsieve_messages_total", stage=stage)


async def label_rate(worker, settings, new_labels, count, requests=()):
    """Labels and feeds a second on the clock, from when the paused worker goes on until either backlog is gone."""
    before = handled(worker, "labels"), handled(worker, "conversation")
    worker.send_signal(signal.SIGSTOP)
    enqueue(settings, "labels", new_labels)
    enqueue(settings, "candidates", requests)
    worker.send_signal(signal.SIGCONT)
    # Its groups may have given it up meanwhile, so the clock starts with its first labels.
    await eventually(
        lambda: handled(worker, "labels") > before[0] and (not requests or handled(worker, "conversation") > before[1]),
        60,
    )
    started, first = perf_counter(), (handled(worker, "labels"), handled(worker, "conversation"))
    while True:
        await asyncio.sleep(0.25)
        now, seconds = (handled(worker, "labels"), handled(worker, "conversation")), perf_counter() - started
        if now[0] - before[0] >= count or (requests and now[1] - before[1] >= 0.9 * len(requests)):
            break
    await eventually(lambda: handled(worker, "labels") - before[0] >= count, 300)
    await eventually(lambda: handled(worker, "conversation") - before[1] >= len(requests), 300)
    return (now[0] - first[0]) / seconds, (now[1] - first[1]) / seconds


async def restart_seconds(redis, client):
    """From when Redis has loaded its data until a feed is not degraded."""
    await asyncio.to_thread(redis.stop)
    await asyncio.to_thread(redis.start)
    started = perf_counter()
    while (feed := await client.request(request(post(1, in_network=True), 10**9)))["degraded"]:
        pass
    assert ids(feed) == [10**9]
    return perf_counter() - started


async def measure(variables, redis, folder, count, requests):
    settings = load_settings(environ=variables)
    async with Client(settings) as client:
        with WorkerProcess(variables, folder / "worker.log") as worker:
            rounds = [(as_json, busy) for busy in ((), requests) for as_json in (False, True)]
            for index, (as_json, busy) in enumerate(rounds):
                rates = await label_rate(worker, settings, labels(1 + index * count, count, as_json), count, busy)
                beside = (
                    f"beside a backlog of requests, at {rates[1]:.0f} feeds a second" if busy else "with no requests"
                )
                print(f"{rates[0]:,.0f} {'JSON' if as_json else 'Avro'} labels a second {beside}", flush=True)
            times = ", ".join([f"{await restart_seconds(redis, client):.2f}" for _ in range(3)])
            print(f"healthy {times} s after a clean restart of Redis with {len(rounds) * count:,} labels")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--labels", type=int, default=250_000, help="in each of four rounds")
    count, requests = parser.parse_args().labels, workload.generate(300, seed=1) * (BACKLOG // 300)
    with tempfile.TemporaryDirectory() as name, contextlib.ExitStack() as started:
        folder = Path(name)
        kafka, redis = KafkaServer(folder), RedisServer(folder, ["--appendonly", "yes"])
        for server in (kafka, redis):
            started.callback(server.stop, signal.SIGKILL)
            server.start()
        variables = {"FEEDSIEVE_KAFKA_BOOTSTRAP_SERVERS": kafka.address, "FEEDSIEVE_REDIS_URL": redis.url}
        asyncio.run(measure(variables, redis, folder, count, requests))


if __name__ == "__main__":
    main()
