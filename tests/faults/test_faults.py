"""A short seeded run of each fault. `make chaos` is the long one."""

import asyncio
import random
import signal

import pytest

from feedsieve.sandbox.services import local_services
from tests.faults import faults, stored_posts
from tests.faults.rig import open_rig
from tests.support import eventually

RUNS = {
    "takeover": (False, faults.FAULTS[:1]),
    "workers": (False, faults.FAULTS[1:4]),
    "kafka": (False, faults.FAULTS[4:7]),
    "redis": (False, faults.FAULTS[7:12]),
    "outside services and scorer": (True, faults.SERVICE_FAULTS),
    "late scorer": (True, faults.SCORER_FAULTS),
}


@pytest.fixture(scope="module")
def services():
    """Always local processes, since these tests freeze and restart them."""
    with local_services() as services:
        yield services


@pytest.mark.parametrize("run", [pytest.param(run, marks=[pytest.mark.alone] * (run == "takeover")) for run in RUNS])
async def test_nothing_is_lost_or_wrong(services, tmp_path, run):
    outside, chosen = RUNS[run]
    async with open_rig(services, tmp_path, outside=outside) as rig:
        report = await rig.go_through(one for one in chosen if one not in faults.ONE_OF_EACH_KIND)
    assert (report.lost, report.wrong) == ([], [])
    assert all(report.endings[ending] for ending in ("right", "degraded", "dead letters"))


async def test_sigterm_drains_so_that_nothing_is_done_twice(services, tmp_path):
    async with open_rig(services, tmp_path, rate=100) as rig:
        await rig.next_feeds()
        await faults.sigterm(rig, random.Random(1))
        report = await rig.finish()
    assert (report.lost, report.wrong, report.endings["repeats"]) == ([], [], 0)


@pytest.mark.parametrize("acks_early", [False, True])
async def test_the_checker_catches_a_worker_that_acks_early(services, tmp_path, acks_early):
    variables = {"FEEDSIEVE_FILTERS_EXPLODES_PATH": "tests.faults.ack_early:Explodes"} if acks_early else {}
    async with open_rig(services, tmp_path, FEEDSIEVE_KAFKA_SESSION_TIMEOUT_SECONDS="6", **variables) as rig:
        # Holds some messages in flight for longer than a commit takes to come round.
        await rig.limit_topic("dead-letters", 10)
        await eventually(lambda: "until dead-letters takes it" in rig.workers[0].output())
        await asyncio.sleep(2.5)
        await rig.stop_worker(rig.workers[0], signal.SIGKILL)
        await rig.limit_topic("dead-letters", faults.LARGE)
        await rig.add_worker()
        await rig.next_feeds()
        report = await rig.finish(patience=3 if acks_early else 60)
    assert bool(report.lost) == acks_early


async def test_the_checker_catches_a_table_that_is_wrong_and_looks_healthy(services, tmp_path):
    async with open_rig(services, tmp_path) as rig:
        await rig.next_feeds()
        await rig.tables.redis.one("DEL", f"{rig.tables.redis.prefix}labels:author:105")
        await rig.next_feeds()
        assert (await rig.finish()).wrong


async def test_the_checker_catches_a_cache_that_keeps_edited_and_deleted_posts(services, tmp_path):
    async with open_rig(services, tmp_path, FEEDSIEVE_FILTERS_EXPLODES_PATH="tests.faults.stale_cache:Explodes") as rig:
        await rig.next_feeds()
        await rig.until_overdue(rig.generation + stored_posts.OFFERED_AHEAD)
        await rig.next_feeds()
        problems = " ".join(problem for _, problem in (await rig.finish()).wrong)
    assert "a deleted post" in problems and "a post that was edited" in problems


async def test_the_checker_catches_late_scores_that_make_a_second_feed(services, tmp_path):
    variables = {"FEEDSIEVE_FILTERS_EXPLODES_PATH": "tests.faults.no_claims:Explodes"}
    async with open_rig(services, tmp_path, outside=True, **variables) as rig:
        await faults.the_scorer_stops(rig, random.Random(1))
        await rig.next_feeds()
        assert any("two different feeds" in problem for _, problem in (await rig.finish()).wrong)


async def test_a_frozen_redis_costs_one_timeout_and_not_one_a_request(services, tmp_path):
    async with open_rig(services, tmp_path) as rig:
        await faults.redis_freezes(rig, random.Random(1))
        problems = [line for line in rig.workers[0].output().splitlines() if "its lookups fail and its table" in line]
        failed_lookups = rig.workers[0].output().count("lookup failed in previously_seen_posts")
        letters = [one for of in rig.checker.letters.values() for one in of if one["filter"] == "previously_seen_posts"]
    assert len(problems) == 1
    assert failed_lookups > 30 > 5 * len(letters) > 0
    assert {letter["original"] for letter in letters} == {None}


async def test_the_worker_warns_of_an_eviction_policy(services, tmp_path):
    async with open_rig(services, tmp_path) as rig:
        assert "maxmemory-policy" not in rig.workers[0].output()
        await rig.tables.redis.one("CONFIG", "SET", "maxmemory-policy", "allkeys-lru")
        await rig.add_worker()
        await rig.tables.redis.one("CONFIG", "SET", "maxmemory-policy", "noeviction")
        assert "allkeys-lru, so it may drop safety labels" in rig.workers[1].output()
