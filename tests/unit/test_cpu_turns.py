"""The order of turns, on a clock that only the work moves."""

import asyncio

import pytest

from feedsieve.streams.agents import cpu_turns
from feedsieve.streams.agents.cpu_turns import CALLED_AT, CpuTurns


class Core:
    def __init__(self):
        self.now, self.done, self.turns = 0.0, [], None

    async def work(self, name, called_at=None, pieces=1, seconds=0.03):
        CALLED_AT.set(called_at)
        for _ in range(pieces):
            await self.turns.take()
            self.now += seconds
            self.done.append(name)


@pytest.fixture
def core(monkeypatch):
    core = Core()
    monkeypatch.setattr(cpu_turns, "monotonic", lambda: core.now)
    core.turns = CpuTurns()
    return core


async def test_the_oldest_call_goes_first_and_the_backlog_keeps_its_order(core):
    await asyncio.gather(*map(core.work, "abcd"), core.work("new", 2), core.work("old", 1, pieces=2))
    assert core.done == ["a", "old", "b", "old", "new", "c", "d"]


@pytest.mark.parametrize("seconds", [0.001, 0.01, 0.04])
async def test_a_backlog_gets_a_fifth_of_the_time_however_long_its_pieces_are(core, seconds):
    backlog = [asyncio.create_task(core.work("backlog", pieces=1000, seconds=seconds)) for _ in range(16)]
    await asyncio.gather(*(core.work("caller", number, pieces=5) for number in range(100)))
    for task in backlog:
        task.cancel()
    assert core.done.count("backlog") * seconds / core.now == pytest.approx(0.2, abs=0.02)


async def test_light_work_of_several_hops_waits_for_one_turn_at_most(core):
    busy = asyncio.gather(*(core.work("caller", number) for number in range(32)))
    for _ in range(6):
        await asyncio.sleep(0)
    assert len(core.done) == 1
    await busy


@pytest.mark.parametrize(("seconds", "most"), [(0.004, 7), (0.01, 1)])
async def test_with_no_caller_a_backlog_of_short_turns_runs_in_bulk_but_lets_the_loop_poll(core, seconds, most):
    await core.work("earlier", pieces=300, seconds=seconds)
    await asyncio.sleep(0.01)
    busy = asyncio.gather(*(core.work(number, seconds=seconds) for number in range(16)))
    core.done, in_a_round = [], []
    while not busy.done():
        await asyncio.sleep(0)
        in_a_round.append(len(core.done) - sum(in_a_round))
    assert (max(in_a_round), core.done) == (most, list(range(16)))


async def test_one_who_gives_up_holds_nobody_up(core):
    tasks = [asyncio.create_task(core.work(number, number)) for number in range(4)]
    await asyncio.sleep(0)
    tasks[1].cancel()
    await asyncio.wait(tasks)
    await core.work("later")
    assert core.done == [0, 2, 3, "later"]
