"""A stage that lacks an ACL is not ready, says which, loses nothing, and goes on once it is given."""

import contextlib

from confluent_kafka.admin import AclOperation, ResourceType

from feedsieve.config import load_settings
from feedsieve.sandbox import WorkerProcess
from feedsieve.streams.client import Client
from tests.support import eventually, ids, request
from tests.web import get, metric


async def test_each_missing_acl_is_named_until_it_is_given(kafka, variables, tmp_path):
    prefix = variables["FEEDSIEVE_KAFKA_TOPIC_PREFIX"]
    as_worker = variables | kafka.variables("SASLTLS", "PLAIN") | {"FEEDSIEVE_WORKER_HOPS": "memory"}

    def without(right, kind, name):
        return kafka.denying("worker", (ResourceType[kind.upper()], prefix + name, AclOperation[right.upper()]))

    async def until_it_needs(stage, right, kind, name):
        line = f"{stage} is not authorized: its Kafka user needs {right} on the {kind} {prefix}{name}"
        await eventually(lambda: line in get(f"{worker.url}/readyz")[1] and line in worker.output())
        assert (get(f"{worker.url}/readyz")[0], get(f"{worker.url}/healthz")[0]) == (503, 200)

    async def until_ready():
        await eventually(lambda: get(f"{worker.url}/readyz")[0] == 200)

    async with Client(load_settings(environ=variables)) as client:
        with contextlib.ExitStack() as running:
            with without("Read", "topic", "candidates"):
                for _ in range(3):
                    await client.send(request(1))
                worker = running.enter_context(WorkerProcess(as_worker, tmp_path / "log"))
                await until_it_needs("pre-scoring", "Read", "topic", "candidates")
                await eventually(lambda: metric(worker, "feedsieve_consumer_lag", stage="pre-scoring") == 3)
            await eventually(lambda: metric(worker, "feedsieve_feeds_total") == 3)
            await until_ready()

            with without("Write", "topic", "feeds"), without("Read", "group", "impressions"):
                await until_it_needs("pre-scoring", "Write", "topic", "feeds")
                await client.send(request(1))
                await eventually(lambda: f"cannot write to {prefix}feeds" in get(f"{worker.url}/readyz")[1])
                await until_it_needs("impressions", "Read", "group", "impressions")
                assert 'feedsieve_consumer_lag{stage="impressions"}' not in get(f"{worker.url}/metrics")[1]
            await eventually(lambda: metric(worker, "feedsieve_feeds_total") == 4)
            await until_ready()

            with without("All", "topic", "candidates"):
                await until_it_needs("pre-scoring", "Read", "topic", "candidates")
                assert 'feedsieve_consumer_lag{stage="pre-scoring"}' not in get(f"{worker.url}/metrics")[1]
                await client.send(request(1))
            await until_ready()
            assert ids(await client.request(request(2), timeout=60)) == [2]
            assert metric(worker, "feedsieve_dead_letters_total") == 0
            assert metric(worker, "feedsieve_feeds_total") >= 5
