"""The request that kills workers is found, and no other is blamed. On the fake Kafka and clock."""

from asyncio import sleep

import pytest

from feedsieve.streams.errors import UnavailableError
from tests.fakes.workers import Stage


async def deaths_until_quiet(stage, killers):
    """Starts one worker after another, as a supervisor would."""

    async def work(number):
        await sleep(0.01)
        if number in killers:
            stage.workers[-1].kill()
            await sleep(1000)

    for deaths in range(10):
        worker = stage.start(work)
        await sleep(20)
        if not worker.task.done():
            return deaths
    pytest.fail("the workers keep dying")


def convicts(stage):
    return sorted((one["kind"], int(one["key"])) for one in stage.dead_letters())


@pytest.mark.parametrize("killer", [0, 17, 99, 130])
async def test_a_killer_is_a_dead_letter_after_three_deaths_and_the_rest_are_done(stage, killer):
    await stage.send(range(100))
    await stage.send(range(100, 140), partition=1)
    assert await deaths_until_quiet(stage, {killer}) == 3
    assert (convicts(stage), set(stage.done)) == ([("crashed", killer)], set(range(140)) - {killer})
    assert (stage.committed(0), stage.committed(1), stage.note().tries, stage.note(1).tries) == (100, 40, {}, {})


async def test_each_of_two_killers_side_by_side_is_found(stage):
    await stage.send(range(10))
    assert await deaths_until_quiet(stage, {4, 5}) == 5
    assert (set(convicts(stage)), len(set(stage.done))) == ({("crashed", 4), ("crashed", 5)}, 8)


async def test_a_suspect_that_came_through_is_not_blamed_for_a_killer_in_another_stage(stage):
    async def kills(_):
        stage.workers[-1].kill()
        later.workers[-1].kill()
        await sleep(1000)

    later = Stage(stage.session, "conversation")
    await stage.send([1])
    await later.send([2])
    for _ in range(4):
        worker = stage.start(lambda _: sleep(0.5))
        await sleep(0.2)
        later.start(kills, worker.quarantine)
        await sleep(5)
    await later.workers[-1].stop()
    assert (convicts(stage), stage.done) == ([("crashed", 2)], [1])


async def test_a_convicts_copies_kill_nobody_until_they_are_too_late_to_be_copies(stage):
    await stage.send([7, 1, 7, 7])
    assert await deaths_until_quiet(stage, {7}) == 3
    assert (convicts(stage), set(stage.done)) == ([("crashed", 7)] * 3, {1})
    await sleep(300)
    await stage.send([7])
    await sleep(5)
    assert stage.workers[-1].task.cancelled()


@pytest.mark.parametrize(("ending", "is_alone"), [("kill", True), ("stop", False)])
async def test_messages_run_alone_only_after_a_death(stage, ending, is_alone):
    await stage.send(range(8))
    first = stage.start(lambda _: sleep(1000))
    await sleep(2)
    first.kill() if ending == "kill" else await first.stop()
    stage.begun.clear()
    stage.start(lambda _: sleep(2))
    await sleep(1)
    assert stage.begun == ([0] if is_alone else list(range(8)))
    await sleep(20)
    assert (sorted(stage.done), convicts(stage)) == (list(range(8)), [])


async def test_what_comes_after_the_takeover_is_no_suspect(stage):
    await stage.send([0])
    first = stage.start()
    await sleep(2)
    first.kill()
    stage.start(lambda _: sleep(2))
    await sleep(1)
    await stage.send(range(1, 5))
    await sleep(1)
    assert stage.begun == list(range(5))


async def test_deaths_during_an_outage_convict_nobody_who_only_waited(stage):
    async def waits(_):
        raise UnavailableError("Redis is away")

    await stage.send([0])
    for _ in range(5):
        worker = stage.start(waits)
        await sleep(15)
        worker.kill()
    stage.start()
    await sleep(2)
    assert (stage.done, convicts(stage)) == ([0], [])


async def test_a_suspect_is_not_begun_until_a_commit_names_it(stage, kafka):
    await stage.send([0])
    first = stage.start(lambda _: sleep(1000))
    await sleep(2)
    first.kill()
    kafka.refuses_commits = True
    stage.start(lambda _: sleep(1000))
    await sleep(30)
    assert stage.begun == [0]
    kafka.refuses_commits = False
    await sleep(1)
    assert (stage.begun, stage.note().tries) == ([0, 0], {0: 1})
