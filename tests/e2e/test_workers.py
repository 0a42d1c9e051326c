"""Several workers, stages spread over them, and lookups that are slow."""

import asyncio
import signal
from functools import partial

import pytest
from aiohttp import web
from aiokafka.admin import AIOKafkaAdminClient

from feedsieve.sandbox import WorkerProcess
from feedsieve.sandbox.traffic import make_request
from feedsieve.streams.kafka.connection import client_options, connected
from feedsieve.streams.timing import now_ms
from tests.e2e.topics import records
from tests.faults.kafka_admin import Operator
from tests.reference.pipeline import run_all, shown
from tests.support import eventually, ids, own_topics, post, request
from tests.web import get, metric, serving


@pytest.fixture
def feedsieve_variables(feedsieve_services):
    return {**feedsieve_services.variables(), **own_topics(partitions=2)}


async def committed(settings, stage):
    async with connected(AIOKafkaAdminClient(**client_options(settings)), settings) as admin:
        offsets = await admin.list_consumer_group_offsets(settings.kafka.topic_prefix + stage)
    return sum(max(one.offset, 0) for one in offsets.values())


async def test_two_workers_share_the_partitions_and_give_the_same_feeds(client, feedsieve_variables, tmp_path):
    requests = [make_request(number, now_ms(), candidates=100) for number in range(30)]
    with (
        WorkerProcess(feedsieve_variables, tmp_path / "a") as a,
        WorkerProcess(feedsieve_variables, tmp_path / "b") as b,
    ):
        operator = Operator(feedsieve_variables)
        await eventually(lambda: operator.shares("pre-scoring") == [1, 1])
        feeds = await asyncio.gather(*map(client.request, requests))
        shares = [metric(worker, "feedsieve_messages_total", stage="pre-scoring") for worker in (a, b)]
    assert [shown(feed["posts"]) for feed in feeds] == [shown(run_all(one).posts) for one in requests]
    assert sum(shares) == 30
    assert min(shares) > 0


async def test_going_to_stages_loses_no_offset_and_runs_nothing_twice(client, session, feedsieve_variables, tmp_path):
    with WorkerProcess(feedsieve_variables, tmp_path / "all"):
        await client.request(request(1, request_id="before"))
    await client.send(request(1, request_id="between"))
    with (
        WorkerProcess(feedsieve_variables, tmp_path / "a", ["pre-scoring", "conversation"]),
        WorkerProcess(feedsieve_variables, tmp_path / "b", ["scorer", "visibility"]),
    ):
        await client.request(request(1, request_id="after"))

        async def all_three():
            return len(await records(session, "feeds")) >= 3

        await eventually(all_three)
    assert sorted(record.key for record in await records(session, "feeds")) == [b"after", b"before", b"between"]


@pytest.mark.tier("test-all")
async def test_a_slow_lookup_holds_up_only_its_own_offset(client, feedsieve_settings, feedsieve_variables, tmp_path):
    release = asyncio.Event()

    async def countries(call):
        (author,) = (await call.json())["author_ids"]
        if author == "666":
            await release.wait()
        return web.json_response({"authors": {author: "NZ"}})

    async def commits_reach(count):
        return await committed(feedsieve_settings, "pre-scoring") == count

    async with serving(countries) as url:
        variables = feedsieve_variables | {
            "FEEDSIEVE_AUTHORS_SOURCE_URL": url,
            "FEEDSIEVE_AUTHORS_TIMEOUT_SECONDS": "100",
            "FEEDSIEVE_FILTERS_AUTHOR_GATE_BLOCKED_COUNTRIES": "AQ",
            "FEEDSIEVE_WORKER_STUCK_SECONDS": "1",
        }
        with WorkerProcess(variables, tmp_path / "log") as worker:
            # One key puts them all on one partition.
            assert ids(await client.request(request(1, request_id="same"))) == [1]
            await client.send(request(post(2, author_id=666), request_id="same"))
            for tweet_id in (3, 4, 5):
                assert ids(await client.request(request(tweet_id, request_id="same"))) == [tweet_id]

            await eventually(lambda: get(f"{worker.url}/healthz")[0] == 503)
            assert "pre-scoring has been stuck" in get(f"{worker.url}/readyz")[1]
            await eventually(lambda: metric(worker, "feedsieve_consumer_lag", stage="pre-scoring") == 4)
            await asyncio.sleep(1.5)
            assert await commits_reach(1)

            release.set()
            await eventually(lambda: commits_reach(5))
            assert get(f"{worker.url}/healthz") == get(f"{worker.url}/readyz") == (200, "ok\n")


async def test_a_request_waits_for_at_most_four_redis_round_trips(client, tables, feedsieve_variables, tmp_path):
    async def calls():
        text = (await tables.redis.one("INFO", "commandstats")).decode()
        stats = dict(line.split(":calls=") for line in text.splitlines() if ":calls=" in line)
        hgetall, mget, scripts, roster = (
            int(stats.get(f"cmdstat_{name}", "0").split(",")[0]) for name in ("hgetall", "mget", "eval", "time")
        )
        # Only the roster's script asks for the time, and it also reads one hash.
        return {"hgetall": hgetall - roster, "mget": mget, "eval": scripts - roster}

    with WorkerProcess({**feedsieve_variables, "FEEDSIEVE_TRACES_SAMPLE_RATE": "0"}, tmp_path / "log"):
        for table in ("labels", "viewers"):  # their stages first note that they have caught up
            await eventually(partial(tables.redis.one, "EXISTS", f"{tables.redis.prefix}offsets:{table}"))
        costs = []
        for is_bottom_request in (True, False):
            before = await calls()
            await client.request(make_request(2, now_ms()) | {"is_bottom_request": is_bottom_request})
            costs.append({name: count - before[name] for name, count in (await calls()).items()})
        assert await tables.traces.recent(5) == []
    # The viewer's keys in one pipeline, the labels of reposts' copies, those of the best posts, and the claim, which
    # reads the pages again. Only a bottom request reads them the first time.
    assert costs == [{"hgetall": 2, "mget": 2, "eval": 1}, {"hgetall": 1, "mget": 2, "eval": 1}]


async def test_the_slower_path_works_and_says_so(client, feedsieve_variables, tmp_path):
    body = make_request(0, now_ms(), candidates=200)
    with WorkerProcess({**feedsieve_variables, "FEEDSIEVE_PURE_PYTHON": "1"}, tmp_path / "log") as worker:
        assert shown((await client.request(body))["posts"]) == shown(run_all(body).posts)
        assert "slower path" in worker.output()


def test_a_crash_in_compiled_code_is_logged(feedsieve_worker):
    assert feedsieve_worker.stop(signal.SIGSEGV) == -signal.SIGSEGV
    assert "Segmentation fault" in feedsieve_worker.output()
