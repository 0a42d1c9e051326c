"""Each fault: cause it under load, see what must hold during it, and end it."""

import asyncio
import math
import signal
from time import monotonic

from feedsieve.streams.agents.stage_list import choose_stages
from feedsieve.streams.tables.declared import MIRRORS
from tests.faults import stored_posts
from tests.faults.kafka_admin import Operator
from tests.faults.posts_checker import HYDRATION
from tests.support import eventually
from tests.web import get

LARGE = 2**25


async def kill_one_of_two_workers(rig, rng):
    await rig.add_worker()
    await rig.next_feeds()
    await asyncio.sleep(rng.random())
    await rig.stop_worker(rng.choice(rig.workers), signal.SIGKILL)
    killed_at = monotonic()
    await rig.next_feeds()
    seconds = monotonic() - killed_at
    assert seconds < 15
    return f"every partition moved after {seconds:.1f} s"


async def kill_the_only_worker(rig, rng):
    await asyncio.sleep(rng.random())
    await rig.stop_worker(rig.workers[0], signal.SIGKILL)
    await rig.add_worker()


async def second_worker_joins_and_one_leaves(rig, rng):
    await rig.add_worker()
    await asyncio.sleep(1 + rng.random())
    assert await rig.stop_worker(rng.choice(rig.workers), signal.SIGTERM) == 0


async def sigterm(rig, rng):
    await asyncio.sleep(rng.random())
    assert await rig.stop_worker(rig.workers[0], signal.SIGTERM) == 0
    await rig.add_worker()


async def kafka_restarts(rig, rng):
    await asyncio.to_thread(rig.kafka.stop, rng.choice([signal.SIGTERM, signal.SIGKILL]))
    await eventually(lambda: "cannot reach Kafka" in get(f"{rig.workers[0].url}/readyz")[1])
    assert get(f"{rig.workers[0].url}/healthz")[0] == 200
    assert f"cannot reach Kafka at {rig.kafka.address}; everything waits" in rig.workers[0].output()
    await asyncio.to_thread(rig.kafka.start)


async def kafka_refuses_a_send(rig, rng):
    rig.checker.kafka_refused = True
    topic = rng.choice(["scoring", "visible", "feeds"])
    await rig.limit_topic(topic, 100)

    async def none_comes():
        return not await rig.next_feeds(10)

    await eventually(none_comes)
    await rig.limit_topic(topic, LARGE)


async def dead_letters_unwritable(rig, rng):
    await rig.limit_topic("dead-letters", 10)
    complaints = rig.workers[0].output().count("until dead-letters takes it")
    await eventually(lambda: rig.workers[0].output().count("until dead-letters takes it") > complaints)
    await asyncio.sleep(1 + rng.random())
    assert "Kafka refuses dead letters" in get(f"{rig.workers[0].url}/readyz")[1]
    await rig.limit_topic("dead-letters", LARGE)


async def while_redis_is_away(rig, rng, end_it):
    """Feeds keep coming, degraded. Updates wait, and arrive afterwards."""

    async def all_degraded():
        return all(feed["degraded"] or not feed["posts"] for feed in await rig.next_feeds())

    try:
        await eventually(all_degraded)
        someone = rng.randrange(10**9, 10**10)
        await rig.client.send_impressions(someone, [5])
        await rig.client.send_label({"target": "author", "target_id": someone, "label": "spam"})
        await rig.client.put_viewer(someone, {})
        assert await rig.next_feeds()
    finally:
        await end_it()
    keys = [f"{rig.tables.redis.prefix}{kind}:{someone}" for kind in ("seen", "labels:author", "viewer")]
    await rig.until_redis(lambda: rig.has_keys(keys))


async def redis_restarts(rig, rng):
    """From a snapshot that lacks the last rows."""
    await rig.until_redis(lambda: rig.tables.redis.one("SAVE"))
    await rig.until_overdue(rig.generation + 1)
    await asyncio.to_thread(rig.redis.stop, signal.SIGKILL)
    await while_redis_is_away(rig, rng, lambda: asyncio.to_thread(rig.redis.start))


async def redis_freezes(rig, rng):
    rig.redis.send_signal(signal.SIGSTOP)
    await while_redis_is_away(rig, rng, lambda: asyncio.to_thread(rig.redis.send_signal, signal.SIGCONT))


async def redis_runs_out_of_memory(rig, rng):
    await rig.until_redis(lambda: rig.tables.redis.one("CONFIG", "SET", "maxmemory", 1))
    await while_redis_is_away(rig, rng, lambda: rig.tables.redis.one("CONFIG", "SET", "maxmemory", 0))


async def redis_comes_back_empty(rig, rng):
    rig.checker.seen_is_lost.append(window := [monotonic(), math.inf])
    await asyncio.to_thread(rig.redis.stop, signal.SIGKILL)
    (rig.redis.log.parent / "dump.rdb").unlink(missing_ok=True)
    await asyncio.to_thread(rig.redis.start)
    await rig.send_impressions()
    window[1] = monotonic()


async def redis_is_flushed(rig, rng):
    rig.checker.seen_is_lost.append(window := [monotonic(), math.inf])
    await rig.until_redis(lambda: rig.tables.redis.one("FLUSHALL"))
    await rig.send_impressions()
    window[1] = monotonic()


async def redis_is_demoted(rig, rng):
    await rig.until_redis(lambda: rig.tables.redis.one("REPLICAOF", "127.0.0.1", rig.redis.port))
    await while_redis_is_away(rig, rng, lambda: rig.tables.redis.one("REPLICAOF", "NO", "ONE"))


async def run_without_table_stages(rig):
    await rig.add_worker([stage for stage in choose_stages(rig.settings, ()) if stage not in MIRRORS])
    await rig.stop_worker(rig.workers[0], signal.SIGTERM)


async def until_tables_are_marked(rig):
    await rig.until_overdue(rig.generation + 1)
    assert {name for feed in await rig.next_feeds() for name in feed["degraded"]} >= {"author_socialgraph", HYDRATION}


async def table_stages_stop(rig, rng):
    await run_without_table_stages(rig)
    await until_tables_are_marked(rig)
    await rig.add_worker()
    await rig.stop_worker(rig.workers[0], signal.SIGTERM)


async def a_transaction_holds_up_the_tables(rig, rng):
    operator = Operator(rig.variables)
    producer = await asyncio.to_thread(operator.in_transaction)
    # If these were ever applied, viewer 1 would be erased, and a post that every request by id offers deleted.
    for topic, key in (("labels", "1"), ("viewers", "1"), ("posts", str(stored_posts.FINE["tweet_id"]))):
        for partition in rig.session.partitions[topic]:
            await asyncio.to_thread(operator.send, topic, key, None, producer, partition=partition)
    await until_tables_are_marked(rig)
    await asyncio.to_thread(producer.abort_transaction, 30)


async def a_filter_loops_for_ever(rig, rng):
    number = await rig.send_poison("spin")
    (feed, _), *_ = await eventually(lambda: rig.checker.feeds.get(number), 60)
    assert "explodes" in feed["degraded"]
    assert rig.workers[0].is_running()


async def a_request_kills_every_worker(rig, rng):
    """In the first stage, or in a later one, where each death also leaves another copy of it."""
    text = rng.choice(["kill later", "kill"])
    number, restarts, worker = await rig.send_poison(text), 0, rig.workers[0]
    while True:
        await eventually(lambda: rig.checker.letters.get(number) or not worker.is_running(), 90)
        if rig.checker.letters.get(number):
            break
        restarts += 1
        assert restarts <= 3
        worker.launch()
    assert {(one["kind"], one["request_id"]) for one in rig.checker.letters[number]} == {("crashed", str(number))}
    await eventually(lambda: "ready: running" in worker.output(), 60)
    return f"{text!r}: a dead letter after {restarts} restarts"


def service_fault(fault):
    async def cause(rig, rng):
        rig.user_services.fault = fault
        assert any("author_gate" in feed["degraded"] for feed in await rig.next_feeds())
        rig.user_services.fault = None

    cause.__name__ = f"service_{fault}"
    return cause


async def the_scorer_stops(rig, rng):
    rig.scorer.is_running.clear()
    assert {"scorer" in feed["degraded"] for feed in await rig.next_feeds()} == {True}
    rig.scorer.is_running.set()


async def the_scorer_races_the_baseline(rig, rng):
    rig.scorer.delay = lambda: rig.settings.scoring.outside_timeout_seconds * rng.triangular(0.7, 1.3)
    assert {"scorer" in feed["degraded"] for feed in await rig.next_feeds(60)} == {True, False}
    rig.scorer.delay = None


async def the_scorer_stops_and_a_worker_is_killed(rig, rng):
    """The late answers then come to a worker that never saw the first."""
    rig.scorer.is_running.clear()
    await rig.next_feeds()
    await rig.stop_worker(rng.choice(rig.workers), signal.SIGKILL)
    await rig.add_worker()
    await rig.next_feeds()
    rig.scorer.is_running.set()


# These need a rig with an outside scorer.
SCORER_FAULTS = [the_scorer_stops, the_scorer_races_the_baseline, the_scorer_stops_and_a_worker_is_killed]
SERVICE_FAULTS = [service_fault(fault) for fault in ("hang", 429, 500, "partial")]
TABLE_FAULTS = [redis_is_demoted, table_stages_stop, a_transaction_holds_up_the_tables]
POISON_FAULTS = [a_filter_loops_for_ever, a_request_kills_every_worker]
ONE_OF_EACH_KIND = [
    kill_the_only_worker,
    kafka_restarts,
    redis_restarts,
    service_fault(500),
    table_stages_stop,
    a_filter_loops_for_ever,
]
FAULTS = [
    kill_one_of_two_workers,
    kill_the_only_worker,
    second_worker_joins_and_one_leaves,
    sigterm,
    kafka_restarts,
    kafka_refuses_a_send,
    dead_letters_unwritable,
    redis_restarts,
    redis_freezes,
    redis_runs_out_of_memory,
    redis_comes_back_empty,
    redis_is_flushed,
    *SERVICE_FAULTS,
    *TABLE_FAULTS,
    *POISON_FAULTS,
    *SCORER_FAULTS,
]
