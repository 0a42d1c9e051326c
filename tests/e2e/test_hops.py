"""worker.hops = "memory", and switching to it and back."""

import asyncio

import pytest

from feedsieve.config import load_settings
from feedsieve.sandbox import WorkerProcess
from feedsieve.sandbox.traffic import make_request
from feedsieve.streams.kafka.session import open_session
from feedsieve.streams.kafka.topics import TOPICS, full_name
from feedsieve.streams.pipeline.messages import MAIN_LINE, Incoming
from feedsieve.streams.timing import now_ms
from tests.e2e.topics import wait_for
from tests.reference.pipeline import run_all, shown
from tests.support import cli, ids, own_topics, pipeline_with, post, request
from tests.web import call, get, metric

IN_MEMORY = {"FEEDSIEVE_WORKER_HOPS": "memory"}


@pytest.fixture(scope="module")
def worker_variables():
    return IN_MEMORY


async def test_feeds_are_the_same_with_no_inner_topic(worker, client, session, feedsieve_settings):
    requests = [make_request(number, now_ms(), candidates=100) for number in range(10)]
    feeds = await asyncio.gather(*map(client.request, requests))
    assert [shown(feed["posts"]) for feed in feeds] == [shown(run_all(one).posts) for one in requests]
    assert [metric(worker, "feedsieve_messages_total", stage=stage) for stage in MAIN_LINE] == [10] * 4
    names = {topic: full_name(feedsieve_settings, topic) for topic in TOPICS}
    found = await session.kafka.partitions(list(names.values()))
    absent = [topic for topic in names if names[topic] not in found]
    assert absent == ["scoring", "scored", "visible", "decisions", "posts", "relations"]
    assert get(f"{worker.url}/v1/openapi.json")[0] == 404


async def test_a_late_stages_letter_holds_the_request_and_is_replayed_from_the_start(
    worker, client, session, feedsieve_variables
):
    body = request(post(1, text="boom"), profile="twice", flags={"explodes": False})
    assert (await client.request(body))["degraded"] == ["explodes_later"]
    (letter,) = await wait_for(session, "dead-letters", body["request_id"])
    assert (letter["stage"], letter["topic"].rpartition(".")[2]) == ("visibility", "candidates")
    cli("dead-letters", "replay", "--include-degraded", "--include-old", variables=feedsieve_variables)
    assert [one["attempt"] for one in await wait_for(session, "feeds", body["request_id"], 2)] == [1, 2]
    assert "in place 1" in cli("why", body["request_id"], 1, variables=feedsieve_variables).stdout


async def test_what_waits_on_inner_topics_at_a_switch_gets_its_feed(feedsieve_services, tmp_path):
    variables, stages = feedsieve_services.variables() | own_topics(), pipeline_with()._stages.by_name
    async with open_session(load_settings(environ=variables)) as session:
        for hops, topic in enumerate(("candidates", "scoring", "scored", "visible")):
            value = session.codec.encode_document("request", request(1, 2, request_id=topic))[0]
            for stage in MAIN_LINE[:hops]:
                value = (await stages[stage](Incoming(value, now_ms()))).value
            await session.publisher.send(topic, topic.encode(), value)
        with WorkerProcess(variables | IN_MEMORY, tmp_path / "log"):
            for topic in ("candidates", "scoring", "scored", "visible"):
                assert [ids(feed) for feed in await wait_for(session, "feeds", topic)] == [[1, 2]]


async def test_with_an_outside_scorer_http_and_memory_go_through_its_two_topics(feedsieve_services, tmp_path):
    outside = {"FEEDSIEVE_SCORER": "external", "FEEDSIEVE_API_ENABLED": "true", "FEEDSIEVE_API_TIMEOUT_SECONDS": "60"}
    variables = feedsieve_services.variables() | own_topics() | IN_MEMORY | outside

    async def scored(scores):
        body = request(1, 2)
        asking = asyncio.create_task(call(worker, "POST", "feed", body))
        (message,) = await wait_for(session, "scoring", body["request_id"])
        value = session.codec.encode("scored", {"request": message, "scores": scores})
        await session.publisher.send("scored", body["request_id"].encode(), value)
        return await asking

    with WorkerProcess(variables, tmp_path / "log") as worker:
        async with open_session(load_settings(environ=variables)) as session:
            assert ids((await scored([1.0, 2.0]))[1]) == [2, 1]
            assert await scored([1.0]) == (500, {"error": "scores: the scorer gave 1 for 2 candidates"})
            assert (await call(worker, "POST", "feed", request(1, profile="none")))[0] == 400
            assert (await call(worker, "POST", "feed?timeout_ms=1500", request(1)))[0] == 504
