"""A stage commits only what is done, and hands its partitions over with nothing lost. On the fake Kafka and clock."""

import asyncio
import random
from asyncio import sleep
from collections import Counter

import pytest

from feedsieve.streams.errors import UnavailableError
from tests.support import eventually


async def test_a_commit_never_passes_a_message_that_is_not_done(stage):
    await stage.send(range(40))
    stage.start(lambda number: sleep(8 if number == 3 else 0))
    await sleep(5)
    assert (len(stage.done), stage.committed()) == (39, 3)
    await sleep(5)
    assert (len(stage.done), stage.committed()) == (40, 40)


async def test_no_more_is_begun_than_the_concurrency_allows(stage):
    await stage.send(range(100))
    stage.start(lambda _: sleep(60))
    await sleep(5)
    assert stage.begun == list(range(stage.session.settings.worker.concurrency))


async def test_what_a_killed_worker_had_not_committed_is_done_by_the_next(stage):
    await stage.send(range(6))
    worker = stage.start(lambda number: sleep(60 if number == 3 else 0))
    await sleep(2)
    worker.kill()
    stage.start()
    await sleep(2)
    assert (stage.done, stage.committed()) == ([0, 1, 2, 4, 5, 3, 4, 5], 6)


async def test_a_stop_finishes_what_was_begun_so_that_nothing_is_done_twice(stage):
    await stage.send(range(100))
    worker = stage.start(lambda _: sleep(1))
    await sleep(1.5)
    await worker.stop()
    assert 0 < stage.committed() == len(stage.done) == len(stage.begun) < 100
    stage.start()
    await sleep(2)
    assert sorted(stage.done) == list(range(100))


async def test_a_stop_waits_no_longer_than_the_drain(stage, clock):
    await stage.send(range(3))
    worker = stage.start(lambda number: sleep(1000 if number == 1 else 0))
    await sleep(1)
    asked_at = clock()
    await worker.stop()
    assert clock() - asked_at == pytest.approx(stage.session.settings.worker.drain_seconds, abs=1.5)
    assert stage.committed() == 1


@pytest.mark.parametrize(("refused_seconds", "committed"), [(2, 4), (60, 0)])
async def test_the_last_commit_is_tried_again_but_not_for_ever(stage, kafka, clock, refused_seconds, committed):
    await stage.send(range(4))
    worker = stage.start(lambda _: sleep(2))
    await sleep(1.9)
    kafka.refuses_commits = True
    asyncio.get_running_loop().call_later(refused_seconds, setattr, kafka, "refuses_commits", False)
    await worker.stop()
    assert (stage.committed(), clock() < 10) == (committed, True)


@pytest.mark.parametrize("fault", ["refuses_commits", "holds_commits"])
async def test_work_goes_on_while_commits_fail_and_a_later_one_covers_it(stage, kafka, caplog, fault):
    setattr(kafka, fault, True)
    await stage.send(range(100))
    stage.start()
    await sleep(9)
    assert (stage.done, stage.committed()) == (list(range(100)), None)
    assert 1 <= caplog.text.count("cannot commit") <= 2
    setattr(kafka, fault, False)
    await sleep(2)
    assert stage.committed() == 100


async def test_offsets_with_no_message_are_committed_past_and_counted_once(stage, kafka):
    await stage.send([0])
    kafka.abort(stage.topic, 3)
    await stage.send([5])
    kafka.abort(stage.topic, 1)
    first = stage.start(lambda _: sleep(60))
    await sleep(2)
    first.kill()
    stage.start()
    await sleep(2)
    assert (stage.done, stage.committed(), stage.note().gaps) == ([0, 5], 8, 6)


async def test_offsets_that_retention_took_are_not_counted_as_gaps(stage, kafka):
    await stage.send([0])
    worker = stage.start()
    await sleep(1)
    await worker.stop()
    await stage.send(range(1, 5))
    kafka.expire(stage.topic, below=3)
    stage.start()
    await sleep(2)
    assert (stage.done, stage.committed(), stage.note().gaps) == ([0, 3, 4], 5, 0)


async def test_workers_that_come_and_go_under_load_do_nothing_twice(stage):
    await stage.send(range(300))
    await stage.send(range(300, 600), partition=1)
    first = stage.start(lambda _: sleep(0.5))
    await sleep(1.2)
    second = stage.start(lambda _: sleep(0.5))
    await sleep(2)
    assert (list(first.member.places()), list(second.member.places())) == ([0], [1])
    await first.stop()
    assert len(stage.done) < 600
    await sleep(30)
    assert (sorted(stage.done), stage.committed(0), stage.committed(1)) == (list(range(600)), 300, 300)


async def test_a_message_that_outlasts_the_handover_is_the_next_owners_and_its_late_end_commits_nothing(stage):
    await stage.send([0], partition=1)
    first = stage.start(lambda _: sleep(10))
    await sleep(1)
    stage.start(lambda _: sleep(20))
    await sleep(15)
    assert (stage.begun, stage.done, stage.committed(1)) == ([0, 0], [0], 0)
    assert first.member.places() == {0: 0}
    await sleep(15)
    assert stage.committed(1) == 1


async def test_a_message_that_waits_for_a_service_is_given_up_with_its_partition(stage):
    async def waits(_):
        raise UnavailableError("Redis is away")

    await stage.send([0], partition=1)
    first = stage.start(waits)
    await sleep(1)
    stage.start()
    await sleep(1)
    assert (stage.done, first.waiting.problem, stage.dead_letters()) == ([0], None, [])


@pytest.mark.parametrize("seed", range(25))
async def test_no_commit_is_ever_ahead_of_the_work_whatever_happens(stage, kafka, seed):
    rng, numbers, running = random.Random(seed), [range(150), range(150, 300)], []

    def undone_below_a_commit():
        endings = Counter(stage.done + [int(one["key"]) for one in stage.dead_letters()])
        return [n for at, own in enumerate(numbers) for n in own[: stage.committed(at) or 0] if not endings[n]]

    for partition, own in enumerate(numbers):
        await stage.send(own, partition)
    for _ in range(12):
        match rng.choice(["start", "start", "stop", "kill", "fault"]) if running else "start":
            case "start":
                running.append(stage.start(lambda _: sleep(rng.choice([0, 0.3, 1, 3]))))
            case "stop":
                await running.pop(rng.randrange(len(running))).stop()
            case "kill":
                running.pop(rng.randrange(len(running))).kill()
            case "fault":
                setattr(kafka, fault := rng.choice(["is_away", "refuses_commits", "holds_commits"]), True)
                asyncio.get_running_loop().call_later(4 * rng.random(), setattr, kafka, fault, False)
        await sleep(rng.random())
        assert undone_below_a_commit() == []
    stage.start()
    await eventually(lambda: stage.committed(0) == stage.committed(1) == 150, 300)
    assert undone_below_a_commit() == []
