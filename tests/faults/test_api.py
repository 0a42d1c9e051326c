"""The HTTP API of two workers, while one of them or Kafka goes away."""

import asyncio
import signal

import pytest
from aiohttp import ClientSession

from feedsieve.config import load_settings
from feedsieve.sandbox import WorkerProcess
from feedsieve.sandbox.services import local_services
from feedsieve.streams.agents.stage_list import STAGES
from feedsieve.streams.kafka.session import open_session
from tests.e2e.topics import wait_for
from tests.support import ROOT, eventually, ids, own_topics, post, request
from tests.web import call, get, metric, posted

TOKEN = {"headers": {"Authorization": "Bearer sesame"}}


@pytest.fixture(scope="module")
def services():
    with local_services() as services:
        yield services


@pytest.fixture(scope="module")
def variables(services):
    settings = {"FEEDSIEVE_CONFIG": str(ROOT / "tests/e2e/api.toml"), "FEEDSIEVE_API_TOKEN": "sesame"}
    return services.variables() | own_topics(partitions=2) | settings | {"PYTHONPATH": str(ROOT)}


@pytest.fixture(scope="module")
def worker(variables, tmp_path_factory):
    """It runs no table's stage, so what it writes shows only because it applied that itself."""
    with WorkerProcess(variables, tmp_path_factory.mktemp("worker") / "log", ["traces"]) as worker:
        yield worker


@pytest.mark.parametrize("given", [None, "Bearer sesam", "Basic sesame", "Bearer sésame"])
async def test_a_token_that_is_set_is_needed(worker, given):
    headers = {"Authorization": given} if given else {}
    assert (await call(worker, "GET", "viewers/1?token=sesame", headers=headers))[0] == 401
    assert (await call(worker, "GET", "viewers/1", headers=TOKEN["headers"] | {"Host": "feedsieve-api"}))[0] == 404


def test_a_stage_that_runs_only_for_http_is_not_reported_as_running(worker):
    running = {stage: metric(worker, "feedsieve_stage_running", stage=stage) for stage in STAGES}
    assert running == dict.fromkeys(STAGES, 0) | {"traces": 1}


async def test_a_missed_deadline_is_a_letter_with_an_outside_scorer_too(variables, tmp_path):
    variables, body = variables | {"FEEDSIEVE_SCORER": "external"}, request(1)
    with WorkerProcess(variables, tmp_path / "log", ["traces"]) as worker:

        async def misses_it():
            return (await call(worker, "POST", "feed?timeout_ms=500", body, **TOKEN))[0] == 504

        await eventually(misses_it)  # 503 while it connects
        async with open_session(load_settings(environ=variables)) as kafka:
            (letter,) = await wait_for(kafka, "dead-letters", body["request_id"])
    assert (letter["kind"], letter["request_id"], letter["offset"]) == ("expired", body["request_id"], -1)


async def test_a_block_on_one_worker_is_in_the_next_feed_of_another_which_drains(worker, variables, tmp_path):
    with WorkerProcess(variables, tmp_path / "log", ["labels", "viewers", "relations"]) as other:
        for author in range(1000, 1100):
            await posted(worker, "relations", {"user_id": 9, "kind": "blocks", "target": author}, **TOKEN)
            feed = await posted(other, "feed", request(post(1, author_id=author), 2), **TOKEN)
            assert (ids(feed), feed["degraded"]) == ([2], [])

        body = request(1, attributes={"waits": 1})
        async with ClientSession(other.url, **TOKEN) as session:
            in_flight = asyncio.ensure_future(session.post("/v1/feed", json=body))
            await asyncio.sleep(0.5)
            other.send_signal(signal.SIGTERM)
            await eventually(lambda: get(f"{other.url}/readyz/api")[0] == 503)
            assert await call(other, "POST", "feed", body, **TOKEN) == (503, {"error": "the worker is stopping"})
            assert ids(await (await in_flight).json()) == [1]
        await eventually(lambda: not other.is_running())
        assert other.stop() == 0
    async with open_session(load_settings(environ=variables)) as kafka:
        assert len(await wait_for(kafka, "feeds", body["request_id"])) == 1


async def test_with_kafka_away_feeds_keep_coming_and_writes_are_refused(worker, services, variables):
    async def is_marked():
        feed = await posted(worker, "feed", body, **TOKEN)
        assert ids(feed) == [1]
        return "author_socialgraph" in feed["degraded"]

    body, label = request(1), {"target": "post", "target_id": 77, "label": "spam"}
    services.kafka.send_signal(signal.SIGSTOP)
    try:
        status, answer = await call(worker, "POST", "labels?timeout_ms=1000", label, **TOKEN)
        assert (status, "Kafka" in answer["error"]) == (503, True)
        await eventually(is_marked)
        assert get(f"{worker.url}/readyz/api")[0] == 200
    finally:
        services.kafka.send_signal(signal.SIGCONT)
    async with open_session(load_settings(environ=variables)) as kafka:
        assert await wait_for(kafka, "feeds", body["request_id"])
