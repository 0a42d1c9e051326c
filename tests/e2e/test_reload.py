"""Real workers whose files change, and the roster in which they list themselves."""

import asyncio
import json
import signal
from functools import partial
from itertools import count

import pytest

from feedsieve.config import load_settings
from feedsieve.config.policy import DEFAULT_POLICY
from feedsieve.sandbox import WorkerProcess
from feedsieve.streams.monitoring.settings_status import SettingsStatus
from feedsieve.streams.redis.connection import Redis
from feedsieve.streams.tables.workers.store import KEPT_MS, WorkerTable
from feedsieve.streams.timing import now_ms
from feedsieve.streams.worker.roster import Roster
from tests.e2e.topics import records
from tests.faults.kafka_admin import Operator
from tests.support import ROOT, eventually, ids, own_topics, post, request
from tests.web import get, metric


@pytest.fixture
def feedsieve_variables(feedsieve_services):
    return {**feedsieve_services.variables(), **own_topics(partitions=2)}


def workers_on_page(worker):
    return json.loads(get(f"{worker.url}/api/funnel")[1])["workers"]


def write_version(folder, number):
    """Each stage leaves the version's mark on a feed, so one that was judged by two versions shows."""
    policy = DEFAULT_POLICY.read_text().replace("[unknown]", f"[labels.v{number}]\n{_DROP}[unknown]")
    (folder / f"policy-{number}.toml").write_text(policy)
    own = '[filters.mine]\npath = "tests.plugins:Explodes"\nafter = "vf"\n' * (number % 2)
    (folder / "new.toml").write_text(f"""
        kafka.feeds_version = 3
        visibility.policy = "policy-{number}.toml"
        selection.feed_size = {10 + number}
        filters.feed_rules.rules = [{{ name = "rule {number}", post_ids = [{number}] }}]
        {own}
    """)
    (folder / "new.toml").replace(folder / "feedsieve.toml")
    feed = [one for one in range(1, 30) if one not in (number, 5 + number)][: 10 + number]
    return {load_settings(folder / "feedsieve.toml", environ={}).digest: feed}


_DROP = 'timeline_home = "drop"\ntimeline_home_recommendations = "drop"\n'
POSTS = [post(one, in_network=True, labels=[f"v{one - 5}"]) for one in range(1, 30)]


async def test_two_workers_under_load_lose_degrade_and_mix_no_feed_in_reloads(
    client, session, feedsieve_variables, tmp_path
):
    expected = write_version(tmp_path, 1)
    file = tmp_path / "feedsieve.toml"
    variables = feedsieve_variables | {"FEEDSIEVE_CONFIG": str(file), "PYTHONPATH": str(ROOT)}
    numbers, feeds, is_over = count(), [], asyncio.Event()

    async def send():
        while not is_over.is_set():
            feeds.append(await client.request(request(*POSTS, user_id=1000 + next(numbers))))

    def all_have(**facts):
        listed = workers_on_page(b)
        return len(listed) == 2 and all(facts.items() <= one.items() for one in listed)

    async def until_served(digest):
        await eventually(partial(asyncio.to_thread, all_have, settings=digest, reload_error=None))
        await eventually(lambda: sum(feed["settings"] == digest for feed in feeds) > 20)

    # With all stages on both, a request would keep to one worker, which has the same partition of each topic.
    with (
        WorkerProcess(variables, tmp_path / "a") as a,
        WorkerProcess(variables, tmp_path / "b", ["visibility"]) as b,
    ):
        await eventually(lambda: Operator(feedsieve_variables).shares("visibility") == [1, 1])
        async with asyncio.TaskGroup() as load:
            for _ in range(6):
                load.create_task(send())
            await until_served(*expected)
            # With SIGHUP one worker is 2 s ahead, and the other has only the requests' digest to go by.
            for number, ahead in ((2, a), (3, None), (4, b), (5, a)):
                expected |= (version := write_version(tmp_path, number))
                if ahead:
                    ahead.send_signal(signal.SIGHUP)
                await until_served(*version)
                has_mine = 'feedsieve_filter_received_total{filter="mine"}' in get(f"{a.url}/metrics")[1]
                assert has_mine == ('"filter": "mine"' in get(f"{a.url}/api/funnel")[1]) == bool(number % 2)

            good = file.read_text()
            file.write_text(good + "[selection")
            await eventually(lambda: all(one["reload_error"] for one in workers_on_page(b)))
            (digest,) = version
            assert metric(a, "feedsieve_reload_failed") == metric(a, "feedsieve_settings_info", digest=digest) == 1
            file.write_text(good + "[worker]\nconcurrency = 3\n")
            await eventually(lambda: all_have(reload_error=None, needs_restart=["worker.concurrency"]))
            is_over.set()

        assert sorted(one["is_this_one"] for one in workers_on_page(b)) == [False, True]
        crossed = metric(b, "feedsieve_messages_total", stage="visibility")
        assert a.stop() == 0
        await eventually(lambda: [one["is_this_one"] for one in workers_on_page(b)] == [True], 10)

    assert len(feeds) == next(numbers) == len(await records(session, "feeds"))
    assert [feed["degraded"] for feed in feeds if feed["degraded"]] == []
    assert [(feed["settings"], ids(feed)) for feed in feeds if ids(feed) != expected[feed["settings"]]] == []
    assert await records(session, "dead-letters") == []
    assert crossed > 20
    for worker in (a, b):
        assert [worker.output().count(words) for words in ("reloaded the", "not reloaded", "restart is")] == [4, 1, 1]


async def test_sighup_ends_no_worker_while_it_starts_runs_or_stops(feedsieve_variables, tmp_path):
    worker = WorkerProcess(feedsieve_variables, tmp_path / "log")

    def is_deaf():
        with open(f"/proc/{worker.pid}/status") as status:  # noqa: PTH123
            return int(next(line for line in status if line.startswith("SigIgn")).split()[1], 16) & 1

    def after_sighup(check):
        worker.send_signal(signal.SIGHUP)
        return check()

    worker.launch()
    try:
        await eventually(is_deaf)
        assert worker.output() == ""
        worker.wait_until(partial(after_sighup, lambda: "ready: running" in worker.output()))
        await eventually(partial(after_sighup, lambda: "SIGHUP: reading" in worker.output()))
        worker.send_signal(signal.SIGTERM)
        await eventually(partial(after_sighup, lambda: not worker.is_running()))
    finally:
        status = worker.stop()
    assert (status, "reloaded" in worker.output()) == (0, False)


async def test_the_roster_drops_the_silent_and_passes_over_what_it_cannot_read(tables):
    key, now = f"{tables.redis.prefix}workers", now_ms()
    entry = '{"version":1,"name":"a:1","settings":"ab","since_ms":5,"reload_error":null,"needs_restart":["scorer"]}'
    stored = {
        "alive": f"{now - 5000}:{entry}",
        "silent": f"{now - KEPT_MS - 5000}:{entry}",
        "later": f"{now}:{entry.replace(':1,', ':2,')}",
        "garbled": "?",
    }
    await tables.redis.one("HSET", key, *(part for pair in stored.items() for part in pair))
    roster = Roster(tables.workers, SettingsStatus("cd", reload_error="bad \udc80 name" * 1000))
    task = asyncio.create_task(roster.run())
    await eventually(lambda: len(roster.view()) == 2)
    task.cancel()
    (other,) = (one for one in roster.view() if not one["is_this_one"])
    assert abs(other.pop("seen_ms") - (now - 5000)) < 4000
    assert other == {name: one for name, one in json.loads(entry).items() if name != "version"} | {"is_this_one": False}
    assert 0 < await tables.redis.one("PTTL", key) <= KEPT_MS
    await roster.leave()
    assert sorted(await tables.redis.one("HKEYS", key)) == [b"alive", b"later"]


@pytest.mark.parametrize("trouble", ["refused", "away"])
async def test_without_redis_a_worker_lists_itself(tables, feedsieve_settings, trouble):
    await tables.redis.one("SET", f"{tables.redis.prefix}workers", "not a hash")
    async with Redis(feedsieve_settings) as closed:
        pass
    table = tables.workers if trouble == "refused" else WorkerTable(closed, feedsieve_settings, None)
    roster = Roster(table, SettingsStatus("cd"))
    with pytest.raises(TimeoutError):
        await asyncio.wait_for(roster.run(), 0.3)
    await roster.leave()
    assert [(one["settings"], one["is_this_one"]) for one in roster.view()] == [("cd", True)]
    assert tables.redis.problem is None
