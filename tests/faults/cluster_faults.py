"""The faults of a cluster. Each leaves two workers and every server running."""

import asyncio
import math
import signal
from time import monotonic

from redis.crc import key_slot

from tests.faults import faults
from tests.support import eventually


async def blocking(function, *arguments):
    return await asyncio.to_thread(function, *arguments)


async def until(check, *arguments):
    return await eventually(lambda: blocking(check, *arguments), 90)


async def a_worker_is_killed(rig, rng):
    await rig.stop_worker(rng.choice(rig.workers), signal.SIGKILL)
    await rig.add_worker()


async def workers_restart_one_by_one(rig, rng):
    for worker in list(rig.workers):
        await rig.add_worker()
        assert await rig.stop_worker(worker, signal.SIGTERM) == 0


async def a_request_kills_every_worker(rig, rng):
    number, deaths = await rig.send_poison(rng.choice(["kill later", "kill"])), 0
    letters = rig.checker.letters
    while not letters.get(number):
        await eventually(lambda: letters.get(number) or not all(worker.is_running() for worker in rig.workers), 90)
        for worker in rig.workers:
            if not worker.is_running():
                deaths += 1
                rig.checker.killed_at[worker.pid] = monotonic()
                worker.launch()
        assert deaths < 10
    assert {one["kind"] for one in letters[number]} == {"crashed"}
    await eventually(lambda: all("ready: running" in worker.output() for worker in rig.workers), 60)
    return f"a dead letter after {deaths} deaths"


async def a_leader(rig, rng):
    await until(rig.operator.is_in_sync)
    leaders = await blocking(rig.operator.leaders, rng.choice(["candidates", "scored", "feeds", "labels", "viewers"]))
    return rig.kafka.brokers[rng.choice(leaders)]


async def feeds_go_on(rig):
    started = monotonic()
    await rig.next_feeds()
    return f"feeds went on without it after {monotonic() - started:.1f} s"


async def a_leader_is_killed(rig, rng):
    broker = await a_leader(rig, rng)
    await blocking(broker.stop, signal.SIGKILL)
    note = await feeds_go_on(rig)
    await blocking(broker.start)
    return note


async def a_leader_freezes(rig, rng):
    broker = await a_leader(rig, rng)
    broker.send_signal(signal.SIGSTOP)
    note = await feeds_go_on(rig)
    broker.send_signal(signal.SIGCONT)
    return note


async def too_few_replicas_are_in_sync(rig, rng):
    await until(rig.operator.is_in_sync)
    *gone, last = rng.sample(rig.kafka.brokers, 3)
    refusals = last.output().count("NotEnoughReplicas")
    await asyncio.gather(*(blocking(broker.stop, rng.choice([signal.SIGTERM, signal.SIGKILL])) for broker in gone))
    await until(lambda: last.output().count("NotEnoughReplicas") > refusals)
    generation = rig.generation
    await asyncio.sleep(2)
    assert rig.generation == generation
    await asyncio.gather(*(blocking(broker.start) for broker in gone))


async def brokers_restart_one_by_one(rig, rng):
    for broker in rig.kafka.brokers:
        await until(rig.operator.is_in_sync)
        await blocking(broker.stop, signal.SIGTERM)
        await blocking(broker.start)


async def kafka_refuses_a_send(rig, rng):
    def refusals():
        return sum(letter["kind"] == "refused" for letters in rig.checker.letters.values() for letter in letters)

    rig.checker.kafka_refused, before = True, refusals()
    await rig.limit_topic(
        topic := rng.choice(["scoring", "visible", "feeds"]) if rig.has_inner_topics else "feeds", 100
    )
    await eventually(lambda: refusals() > before + 10)
    await rig.limit_topic(topic, faults.LARGE)


async def a_shard(rig, rng):
    await blocking(rig.redis.wait_until_whole)
    primary = rng.choice(await blocking(rig.redis.primaries))
    (replica,) = await blocking(rig.redis.replicas_of, primary)
    return primary, replica


def replication(node, field):
    lines = node.ask("INFO", "replication").decode().splitlines()
    return int(next(line for line in lines if line.startswith(f"{field}:")).partition(":")[2])


async def a_primary_dies_with_unreplicated_writes(rig, rng):
    primary, replica = await a_shard(rig, rng)
    replica.send_signal(signal.SIGSTOP)
    await blocking(primary.ask, "CLIENT", "KILL", "TYPE", "replica")  # or its socket would keep them for it
    await rig.until_overdue(rig.generation + 1)
    written = await blocking(replication, primary, "master_repl_offset")
    await blocking(primary.stop, signal.SIGKILL)
    replica.send_signal(signal.SIGCONT)
    await until(replica.is_primary)
    lost = written - await blocking(replication, replica, "second_repl_offset")
    await blocking(primary.start)
    assert lost > 0
    return f"{lost:,} bytes of writes were lost"


async def a_primary_freezes(rig, rng):
    primary, replica = await a_shard(rig, rng)
    primary.send_signal(signal.SIGSTOP)
    await until(replica.is_primary)
    note = await feeds_go_on(rig)
    primary.send_signal(signal.SIGCONT)
    return note


async def a_shard_comes_back_empty(rig, rng):
    nodes = await a_shard(rig, rng)
    rig.checker.seen_is_lost.append(window := [monotonic(), math.inf])
    for node in nodes:
        await blocking(node.stop, signal.SIGKILL)
    await rig.next_feeds()
    for node in nodes:
        await blocking(node.start)
    await rig.send_impressions()
    window[1] = monotonic()
    await blocking(rig.redis.wait_until_whole)


async def a_shard_runs_out_of_memory(rig, rng):
    primary, _ = await a_shard(rig, rng)
    await blocking(primary.ask, "CONFIG", "SET", "maxmemory", 1)
    await rig.until_overdue(rig.generation + 1)
    await blocking(primary.ask, "CONFIG", "SET", "maxmemory", 0)


async def slots_move(rig, rng):
    """Some of each table's, from the primary that has most to the one that has fewest."""
    await blocking(rig.redis.wait_until_whole)
    target, _, source = await blocking(
        lambda: sorted(rig.redis.primaries(), key=lambda one: len(rig.redis.slots_of(one)))
    )
    slots = set()
    for table in ("offsets", "labels", "viewer", "seen", "served", "scroll", "trace"):
        used = sorted(set(map(key_slot, await blocking(source.ask, "KEYS", f"*{table}*"))))
        slots.update(rng.sample(used, min(len(used), 4)))
    for slot in slots:
        await blocking(rig.redis.move_slot, slot, source, target)
    assert slots
    return f"{len(slots)} slots"


# With how often each comes in a round. The slow ones come least.
WEIGHTS = {
    a_leader_is_killed: 1,
    a_leader_freezes: 1,
    too_few_replicas_are_in_sync: 1,
    brokers_restart_one_by_one: 1,
    a_primary_dies_with_unreplicated_writes: 3,
    slots_move: 6,
    a_primary_freezes: 2,
    a_shard_comes_back_empty: 1,
    a_shard_runs_out_of_memory: 2,
    a_worker_is_killed: 1,
    workers_restart_one_by_one: 1,
    kafka_refuses_a_send: 2,
    faults.a_transaction_holds_up_the_tables: 1,
    faults.a_filter_loops_for_ever: 2,
    a_request_kills_every_worker: 1,
    **dict.fromkeys(faults.SERVICE_FAULTS, 2),
    **dict.fromkeys(faults.SCORER_FAULTS, 1),
}
FAULTS = [fault for fault, weight in WEIGHTS.items() for _ in range(weight)]
