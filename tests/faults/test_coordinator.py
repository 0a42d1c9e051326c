"""Asking for a group's commits while its coordinator is away crashes librdkafka's admin client."""

import asyncio

import pytest

from feedsieve.sandbox import WorkerProcess
from feedsieve.sandbox.services import local_services
from tests.faults.kafka_admin import Operator
from tests.support import own_topics


@pytest.fixture
def variables():
    """Of a broker of its own, since the test takes every group's commits away."""
    with local_services() as services:
        yield services.variables() | own_topics()


async def test_a_worker_that_counts_unscored_requests_outlives_the_coordinator(variables, tmp_path):
    with WorkerProcess(variables | {"FEEDSIEVE_SCORER": "external"}, tmp_path / "log", ["traces"]) as worker:
        await asyncio.sleep(2.5)  # it looks every 2 s, and then remembers the coordinator
        Operator(variables | {"FEEDSIEVE_KAFKA_TOPIC_PREFIX": ""}).delete("__consumer_offsets")
        await asyncio.sleep(4.5)
        assert worker.stop() == 0
