"""A short run on three brokers and a Redis Cluster. `make chaos CHAOS_ARGS=--cluster` is the long one."""

import asyncio
import os
import re
import signal

import pytest

from feedsieve.config import load_settings
from feedsieve.sandbox import WorkerProcess
from feedsieve.sandbox.downloads import find_kafka_jars
from feedsieve.streams.client import Client
from feedsieve.streams.kafka.librdkafka.cluster import open_cluster
from feedsieve.streams.kafka.session import open_session
from feedsieve.streams.kafka.topic_checks import check_topics
from tests.faults.kafka_admin import Operator
from tests.support import cli, eventually, ids, own_topics, request


class Rehearsal:
    """The cluster of `feedsieve services`, driven as a user would."""

    def __init__(self, folder):
        (folder / find_kafka_jars().name).symlink_to(find_kafka_jars())
        self._cache = {"FEEDSIEVE_CACHE_DIR": str(folder)}

    def services(self, *arguments):
        return cli("services", *arguments, variables=self._cache)

    def up(self):
        result = self.services("up", "--cluster")
        assert result.returncode == 0, result.stderr
        self.variables = dict(line.removeprefix("export ").split("=") for line in result.stdout.splitlines())
        self.pids = {name: int(pid) for name, pid in re.findall(r"(\S+) +process (\d+)", result.stderr)}


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    cluster = Rehearsal(tmp_path_factory.mktemp("cluster"))
    try:
        cluster.up()
        yield cluster
    finally:
        assert cluster.services("down").returncode == 0


def replication(operator, topic):
    return {len(one.replicas) for one in operator.partitions()}, operator.config(topic)["min.insync.replicas"]


async def test_unsafe_replication_of_other_peoples_topics_is_named(cluster, caplog):
    variables = cluster.variables | own_topics()
    operator, settings = Operator(variables), load_settings(environ=variables)
    operator.create("candidates", replicas=3)
    operator.create("scoring", replicas=2, min_insync_replicas=2)
    operator.create("scored", replicas=3, min_insync_replicas=2, unclean_leader_election_enable="true")
    async with open_cluster(settings) as kafka, open_session(settings, kafka=kafka):
        await check_topics(kafka, settings)
    advice = [line for line in caplog.messages if "max.message.bytes" not in line]
    assert [line.removeprefix(operator.prefix).split()[:3] for line in advice] == [
        ["candidates", "acknowledges", "writes"],
        ["scoring", "takes", "no"],
        ["scored", "may", "get"],
    ]


async def test_feeds_and_safe_topics_outlast_a_broker(cluster, tmp_path):
    variables, later = cluster.variables | own_topics(3), cluster.variables | own_topics()
    operator, before = Operator(variables), dict(cluster.pids)

    async def are_right(client):
        feeds = await asyncio.gather(*(client.request(request(1, 2, 3), timeout=60) for _ in range(12)))
        return all((ids(feed), feed["degraded"]) == ([3], []) for feed in feeds)

    with WorkerProcess(variables, tmp_path / "log"):
        assert replication(operator, "labels") == ({3}, "2")
        async with Client(load_settings(environ=variables)) as client:
            await client.send_impressions(9, [1])
            await client.send_label({"target": "post", "target_id": 2, "label": "deleted"})
            await eventually(lambda: are_right(client))
            os.kill(before["kafka-0"], signal.SIGKILL)
            await eventually(lambda: are_right(client), 60)

    # Made by the client, and while a broker is away.
    async with Client(load_settings(environ=later)):
        assert replication(Operator(later), "feeds") == ({3}, "2")

    assert "a cluster is running" in cluster.services("up").stderr
    cluster.up()
    assert [name for name in before if cluster.pids[name] != before[name]] == ["kafka-0"]
    await eventually(operator.is_in_sync, 60)
