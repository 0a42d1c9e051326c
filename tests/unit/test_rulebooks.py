"""A request is judged by one set of settings in all its stages, while a worker takes up others."""

import asyncio
from typing import ClassVar

import pytest

from feedsieve.config import SettingsError
from feedsieve.filters import PostFilter
from feedsieve.streams.pipeline import rulebooks
from feedsieve.streams.pipeline.messages import MAIN_LINE
from tests.deciding import Line
from tests.support import ids, request, settings_with

FIRST, LATER = MAIN_LINE[:1], MAIN_LINE[1:]
ARM = {"profiles": {"arm": {"share": 1, "selection": {"feed_size": 1}}}}
TWO = {"selection": {"feed_size": 2}}


class Connected(PostFilter):
    events: ClassVar = []

    def __init__(self, name):
        self.name = name

    async def __aenter__(self):
        if self.name == "broken":
            raise OSError("no route")
        self.events.append(f"open {self.name}")

    async def __aexit__(self, *_):
        self.events.append(f"close {self.name}")

    def reject(self, request, post):
        return None


def connected(*names, **more):
    return {"filters": {one: {"path": f"{__name__}:Connected", "options": {"name": one}} for one in names}, **more}


def told(outcome):
    return ids(outcome.feed), outcome.feed["profile"], outcome.feed["settings"], outcome.feed["degraded"]


@pytest.mark.parametrize("hops", ["topics", "memory"])
@pytest.mark.parametrize("done", [1, 2, 3])
async def test_a_request_on_its_way_keeps_its_settings_and_the_next_gets_the_new(hops, done):
    line, new = Line(**ARM, worker={"hops": hops}), settings_with(**TWO)
    _, message = await line.through(MAIN_LINE[:done], line.message(request(1, 2, 3)))
    await line.stages.rulebooks.take_up(new)
    assert told((await line.through(MAIN_LINE[done:], message))[0]) == ([1], "arm", line.settings.digest, [])
    assert told(await line.run(request(1, 2, 3))) == ([1, 2], None, new.digest, [])
    await line.stages.close()


@pytest.mark.parametrize("profile", [None, "arm"])
@pytest.mark.parametrize(("own", "page"), [(TWO, [1, 2]), ({"profiles": {"arm": TWO}}, [1, 2])])
async def test_a_worker_without_them_uses_its_own_and_says_so(profile, own, page):
    first = Line(**ARM)
    _, message = await first.through(FIRST, first.message(request(1, 2, 3, profile=profile)))
    outcome, _ = await Line(**own).through(LATER, message)
    assert told(outcome) == (page, "arm", first.settings.digest, ["settings"])


async def test_it_may_take_them_up_first():
    first, second = Line(**ARM), Line()

    async def follow(digest):
        assert digest == first.settings.digest
        await second.stages.rulebooks.take_up(first.settings)

    second.stages.rulebooks.on_unknown = follow
    _, message = await first.through(FIRST, first.message(request(1, 2)))
    assert told((await second.through(LATER, message))[0]) == ([1], "arm", first.settings.digest, [])
    await second.stages.close()


@pytest.mark.parametrize("limit", ["_HELD_SECONDS", "_MOST_HELD"])
async def test_earlier_settings_are_held_only_so_long(limit, monkeypatch):
    monkeypatch.setattr(rulebooks, limit, 0)
    line = Line(**ARM)
    _, message = await line.through(FIRST, line.message(request(1, 2, 3)))
    await line.stages.rulebooks.take_up(settings_with(**TWO))
    await asyncio.sleep(0.01)
    assert told((await line.through(LATER, message))[0])[::3] == ([1, 2], ["settings"])


async def test_settings_that_come_back_are_not_let_go(monkeypatch):
    line = Line(**ARM)
    await line.stages.rulebooks.take_up(settings_with(**TWO))
    monkeypatch.setattr(rulebooks, "_HELD_SECONDS", 0)
    for _ in range(2):
        await line.stages.rulebooks.take_up(line.settings)
    await asyncio.sleep(0.01)
    assert told(await line.run(request(1, 2))) == ([1], "arm", line.settings.digest, [])


async def test_a_users_filter_is_made_once_and_closed_when_no_settings_have_it(monkeypatch):
    monkeypatch.setattr(Connected, "events", events := [])
    monkeypatch.setattr(rulebooks, "_HELD_SECONDS", 0.01)
    line = Line(**connected("stays", "goes"))
    await line.stages.open()
    await line.stages.rulebooks.take_up(settings_with(**connected("stays", "comes", **TWO)))
    assert events == ["open stays", "open goes", "open comes"]
    await asyncio.sleep(0.05)
    assert events[3:] == ["close goes"]
    await line.stages.close()
    assert events[4:] == ["close comes", "close stays"]


async def test_settings_whose_filter_cannot_be_opened_change_nothing(monkeypatch):
    monkeypatch.setattr(Connected, "events", events := [])
    line = Line(**connected("stays"))
    await line.stages.open()
    with pytest.raises(SettingsError, match=r"filters\.broken: cannot open it: OSError: no route"):
        await line.stages.rulebooks.take_up(settings_with(**connected("stays", "fine", "broken", **TWO)))
    assert events == ["open stays", "open fine", "close fine"]
    assert told(await line.run(request(1, 2, 3))) == ([1, 2, 3], None, line.settings.digest, [])
