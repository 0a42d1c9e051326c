"""The scorer's timeout on a real Kafka and Redis. tests/unit/test_late_scorer.py has the finer points."""

import asyncio
import signal
from collections import Counter

import pytest

from feedsieve.config import load_settings
from feedsieve.sandbox import WorkerProcess
from feedsieve.streams.client import Client
from feedsieve.streams.kafka.session import open_session
from feedsieve.streams.tables.claims.store import SETTLED_MS, Answer
from tests.e2e.topics import records
from tests.support import eventually, ids, own_topics, request
from tests.web import metric, posted

REQUESTS = 40


@pytest.fixture
def variables(feedsieve_services):
    outside = {"FEEDSIEVE_SCORER": "external", "FEEDSIEVE_SCORING_OUTSIDE_TIMEOUT_SECONDS": "1"}
    api = {"FEEDSIEVE_API_ENABLED": "true", "FEEDSIEVE_API_TIMEOUT_SECONDS": "60"}
    return feedsieve_services.variables() | own_topics(2) | outside | api


async def at_least(session, topic, count):
    async def enough():
        return found if len(found := await records(session, topic)) >= count else None

    return await eventually(enough, 60)


async def answer_all(session, waiting):
    """It puts the last post first, and writes to the other partition than the stand-in does."""
    for record in waiting:
        count = len(session.codec.scan_request(record.value, from_producer=False).batch)
        scored = session.codec.encode("scored", {"request": record.value, "scores": list(map(float, range(count)))})
        await session.publisher.send("scored", record.key, scored, partition=1 - record.partition)


async def pages(session):
    feeds = [session.codec.decode("feed", one.value) for one in await records(session, "feeds")]
    return Counter((*ids(feed), *feed["degraded"]) for feed in feeds)


@pytest.mark.parametrize("hops", ["memory", pytest.param("topics", marks=pytest.mark.tier("test-all"))])
async def test_a_dead_scorer_holds_up_no_feed_and_its_late_answers_serve_nothing(variables, tmp_path, hops):
    settings = load_settings(environ=(variables := variables | {"FEEDSIEVE_WORKER_HOPS": hops}))
    bodies = [request(1, 2, user_id=1000 + n, limit=1) for n in range(REQUESTS)]
    with WorkerProcess(variables, tmp_path / "log") as worker:
        async with open_session(settings) as session, Client(settings) as client:

            def ask(body):
                return posted(worker, "feed", body) if body["user_id"] % 2 else client.request(body, timeout=60)

            feeds = await asyncio.gather(*map(ask, bodies))
            assert [(ids(feed), feed["degraded"]) for feed in feeds] == [([1], ["scorer"])] * REQUESTS

            await answer_all(session, await records(session, "scoring"))
            await eventually(lambda: metric(worker, "feedsieve_outside_scores_total", fate="dropped") == REQUESTS)
            assert await pages(session) == {(1, "scorer"): REQUESTS}
            next_pages = (
                body | {"request_id": f"next {body['user_id']}", "is_bottom_request": True} for body in bodies
            )
            assert list(map(ids, await asyncio.gather(*map(ask, next_pages)))) == [[2]] * REQUESTS
            assert await records(session, "dead-letters") == []


@pytest.mark.tier("test-all")
async def test_a_worker_is_killed_while_half_the_requests_wait_for_a_slow_scorer(variables, tmp_path):
    variables |= {"FEEDSIEVE_SCORING_OUTSIDE_TIMEOUT_SECONDS": "10", "FEEDSIEVE_KAFKA_SESSION_TIMEOUT_SECONDS": "6"}
    settings, half = load_settings(environ=variables), REQUESTS // 2
    async with open_session(settings) as session, Client(settings) as client:
        with WorkerProcess(variables, tmp_path / "first") as worker:
            await asyncio.gather(*(client.send(request(1, 2, user_id=1000 + n)) for n in range(REQUESTS)))
            waiting = await at_least(session, "scoring", REQUESTS)
            await answer_all(session, waiting[:half])
            await at_least(session, "feeds", half)
            await eventually(lambda: metric(worker, "feedsieve_consumer_lag") == 0)
            await asyncio.sleep(1.5)  # for its commits, or it would repeat feeds as any killed worker may
            worker.stop(signal.SIGKILL)
        assert await pages(session) == {(2, 1): half}

        with WorkerProcess(variables, tmp_path / "second") as worker:
            await at_least(session, "feeds", REQUESTS)
            await answer_all(session, waiting)
            await eventually(lambda: metric(worker, "feedsieve_outside_scores_total", fate="dropped") == REQUESTS)
        assert await pages(session) == {(2, 1): half, (1, 2, "scorer"): half}


async def test_a_claim_lasts_as_long_as_a_rival_may_come(tables):
    async def lasts_ms():
        return await tables.redis.one("PTTL", f"{tables.redis.target_bucket('ab')}claim:ab")

    first, repeat, late = Answer("baseline", 0, 5), Answer("baseline", 0, 6), Answer("scorer", 1, 5)
    assert await tables.claims.first("ab", "baseline", None) is None
    assert [await tables.claims.first("ab", "baseline", one) for one in (first, repeat, None)] == [first] * 3
    assert await lasts_ms() > 7 * 3_600_000
    assert await tables.claims.first("ab", "scorer", late) == first
    assert 0 < await lasts_ms() <= SETTLED_MS
