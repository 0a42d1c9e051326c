"""A worker's OpenTelemetry spans, as the SDK's own exporters send them."""

import asyncio
import contextlib
import secrets
import socket

import pytest

from feedsieve.config import load_settings
from feedsieve.sandbox import WorkerProcess
from feedsieve.streams.client import Client, RequestFailedError
from feedsieve.streams.kafka.session import open_session
from feedsieve.streams.pipeline.messages import MAIN_LINE
from tests.e2e.collector import collecting, variables_for
from tests.e2e.topics import records, wait_for
from tests.support import eventually, ids, own_topics, post, request
from tests.web import metric, posted

PARENT = "b" * 16
PROMPTLY = {"OTEL_BSP_SCHEDULE_DELAY": "20"}
API = {"FEEDSIEVE_API_ENABLED": "true", "FEEDSIEVE_API_TIMEOUT_SECONDS": "60"}


def new_trace(flags="01"):
    trace = secrets.token_hex(16)
    return trace, f"00-{trace}-{PARENT}-{flags}"


def places(spans):
    return [(one.name, one.trace, one.parent) for one in spans]


@pytest.fixture(scope="module")
def collector():
    with collecting() as collector:
        yield collector


@pytest.fixture(scope="module")
def worker_variables(collector):
    return collector.variables | PROMPTLY | API


@pytest.fixture
def another_worker(feedsieve_services, tmp_path):
    @contextlib.asynccontextmanager
    async def running(variables):
        variables = feedsieve_services.variables() | own_topics() | variables
        settings = load_settings(environ=variables)
        with WorkerProcess(variables, tmp_path / "log") as worker:
            async with Client(settings) as client, open_session(settings) as session:
                yield worker, client, session

    return running


async def test_each_stage_is_a_span_under_the_requests_traceparent(worker, client, session, collector, viewer):
    (trace, traceparent), body = new_trace(), request(1, 2, post(3, author_id=viewer), user_id=viewer, profile="short")
    await client.request(body, traceparent=traceparent)
    spans = await collector.wait_for(body)
    assert places(spans) == [(stage, trace, PARENT) for stage in MAIN_LINE]
    topics = [one.facts["messaging.destination.name"].rpartition(".")[2] for one in spans]
    assert topics == ["candidates", "scoring", "scored", "visible"]
    assert {name: value for name, value in spans[0].facts.items() if name.startswith("feedsieve.")} == {
        "feedsieve.request_id": body["request_id"],
        "feedsieve.attempt": 1,
        "feedsieve.profile": "short",
        "feedsieve.settings": session.settings.digest,
        "feedsieve.kept": 2,
        "feedsieve.removed.self_tweet": 1,
    }
    assert spans[0].resource["service.name"] == "feedsieve"
    assert ("traceparent", traceparent.encode()) in (await records(session, "feeds", body["request_id"]))[0].headers


async def test_a_request_over_http_has_them_too(worker, collector):
    (trace, traceparent), body = new_trace(), request(1)
    await posted(worker, "feed", body, headers={"traceparent": traceparent})
    spans = await collector.wait_for(body)
    assert places(spans) == [(stage, trace, PARENT) for stage in MAIN_LINE]
    assert not any("messaging.system" in one.facts for one in spans)


@pytest.mark.parametrize("traceparent", [None, "nonsense", f"00-{'0' * 32}-{PARENT}-01"])
async def test_a_request_with_no_valid_traceparent_is_one_trace(worker, client, session, collector, traceparent):
    await client.request(body := request(1), traceparent=traceparent)
    first, *later = await collector.wait_for(body)
    assert first.parent == ""
    assert places(later) == [(stage, first.trace, first.id) for stage in MAIN_LINE[1:]]
    headers = dict((await records(session, "feeds", body["request_id"]))[0].headers)
    assert headers["traceparent"].decode().split("-")[1:3] == [first.trace, first.id]


async def test_a_request_that_its_sender_did_not_sample_has_none(worker, client, collector):
    await client.request(unsampled := request(1), traceparent=new_trace("00")[1])
    await client.request(later := request(1))
    await collector.wait_for(later)
    assert collector.spans_of(unsampled) == []


async def test_spans_tell_of_failures_but_hold_no_words(worker, client, collector, viewer):
    posts = post(1, text="boom private-text"), post(2, text="private-word")
    degraded = request(*posts, user_id=viewer, user_features={"muted_keywords": ["private-word"]})
    await client.request(degraded)
    first = (await collector.wait_for(degraded))[0]
    assert (first.facts["feedsieve.degraded"], first.facts["feedsieve.removed.muted_keyword"]) == (["explodes"], 1)

    with pytest.raises(RequestFailedError, match="private-profile"):
        await client.request(refused := request(1, profile="private-profile"))
    (span,) = await collector.wait_for(refused, 1)
    assert (span.is_error, span.facts["error.type"]) == (True, "BadInputError")
    everything = "".join(map(str, collector.exports))
    assert "private-" not in everything
    assert str(viewer) not in everything


@pytest.mark.tier("test-all")
@pytest.mark.parametrize("protocol", ["http/protobuf", "grpc"])
async def test_with_hops_in_memory_and_the_last_spans_are_sent_at_the_stop(another_worker, protocol):
    (trace, traceparent), body = new_trace(), request(1)
    variables = {"FEEDSIEVE_WORKER_HOPS": "memory", "OTEL_BSP_SCHEDULE_DELAY": "600000", "OTEL_SERVICE_NAME": "home"}
    with collecting(protocol) as collector:
        async with another_worker(collector.variables | variables) as (worker, client, _):
            await client.request(body, traceparent=traceparent)
            assert collector.spans() == []
            assert worker.stop() == 0
        assert places(collector.spans_of(body)) == [(stage, trace, PARENT) for stage in MAIN_LINE]
        assert collector.spans()[0].resource["service.name"] == "home"


@pytest.mark.tier("test-all")
@pytest.mark.parametrize("hops", ["topics", "memory"])
async def test_an_outside_scorer_that_copies_no_header_breaks_no_trace(another_worker, collector, hops):
    variables = {"FEEDSIEVE_SCORER": "external", "FEEDSIEVE_WORKER_HOPS": hops} | API | PROMPTLY
    async with another_worker(collector.variables | variables) as (worker, client, session):
        for ask in (
            lambda body, traceparent: client.request(body, traceparent=traceparent),
            lambda body, traceparent: posted(worker, "feed", body, headers={"traceparent": traceparent}),
        ):
            (trace, traceparent), body = new_trace(), request(1)
            asking = asyncio.create_task(ask(body, traceparent))
            (message,) = await wait_for(session, "scoring", body["request_id"])
            scored = session.codec.encode("scored", {"request": message, "scores": [1.0]})
            await session.publisher.send("scored", body["request_id"].encode(), scored)
            await asking
            expected = [(stage, trace, PARENT) for stage in MAIN_LINE if stage != "scorer"]
            assert places(await collector.wait_for(body, 3)) == expected


@pytest.mark.tier("test-all")
async def test_only_the_scores_that_count_have_spans(another_worker, collector):
    variables = {"FEEDSIEVE_SCORER": "external", "FEEDSIEVE_SCORING_OUTSIDE_TIMEOUT_SECONDS": "0.2"} | PROMPTLY
    async with another_worker(collector.variables | variables) as (worker, client, session):
        (trace, traceparent), body = new_trace(), request(1)
        await client.request(body, traceparent=traceparent)
        (message,) = await wait_for(session, "scoring", body["request_id"])
        late = session.codec.encode("scored", {"request": message, "scores": [1.0]})
        await session.publisher.send("scored", body["request_id"].encode(), late)
        await eventually(lambda: metric(worker, "feedsieve_outside_scores_total") == 2)
    spans = collector.spans_of(body)
    assert places(spans) == [(stage, trace, PARENT) for stage in MAIN_LINE]
    assert (spans[1].facts["feedsieve.degraded"], spans[1].is_error) == (["scorer"], False)


@pytest.mark.tier("test-all")
@pytest.mark.parametrize("protocol", ["http/protobuf", "grpc"])
@pytest.mark.parametrize("state", ["refuses", "hangs"])
async def test_a_dead_collector_holds_up_no_feed_and_no_stop(another_worker, protocol, state):
    """An export may take an hour here, so whatever waited for one would never end."""
    small = {
        "OTEL_BSP_MAX_QUEUE_SIZE": "8",
        "OTEL_BSP_MAX_EXPORT_BATCH_SIZE": "4",
        "OTEL_EXPORTER_OTLP_TIMEOUT": "3600",
    }
    with socket.socket() as dead:
        dead.bind(("127.0.0.1", 0))
        if state == "hangs":
            dead.listen()
        async with another_worker(variables_for(dead.getsockname()[1], protocol) | small) as (worker, client, _):
            feeds = await asyncio.gather(*(client.request(request(1, user_id=1000 + n)) for n in range(50)))
            assert [(ids(feed), feed["degraded"]) for feed in feeds] == [([1], [])] * 50
            await eventually(lambda: "Queue full" in worker.output())
            assert worker.stop(timeout=20) == 0
            assert worker.output().count("Queue full") < 5
