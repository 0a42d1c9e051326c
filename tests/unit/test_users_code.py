"""Filters that await a lookup, and a scorer class."""

import asyncio

import pytest

from feedsieve.config import SettingsError
from feedsieve.streams.pipeline.messages import ScorerFailedError
from tests.plugins import Connected
from tests.support import ids, pipeline_with, request

SCORER = "tests.plugins:ScoresAsTold"


def with_filter(name, **settings):
    return pipeline_with(filters={"own": {"path": f"tests.plugins:{name}", **settings}})


def test_a_filter_is_entered_before_its_first_request_and_left_at_the_end():
    pipeline, Connected.events = with_filter("Connected"), []
    for _ in range(2):
        result = pipeline.run(request(1, 2, 3))
        assert (ids(result.feed), result.errors) == ([1, 3], {})
    assert Connected.events == ["open", "close"] * 2


async def test_requests_at_once_enter_it_once():
    pipeline, Connected.events = with_filter("Connected"), []
    await asyncio.gather(*(pipeline.process(request(1)) for _ in range(3)))
    await pipeline.close()
    assert Connected.events == ["open", "close"]


def test_one_that_cannot_be_entered_is_named_and_the_others_are_left():
    path, Connected.events = "tests.plugins:Connected", []
    pipeline = pipeline_with(filters={"a": {"path": path}, "b": {"path": path, "options": {"refuses": True}}})
    with pytest.raises(SettingsError, match=r"filters\.b: cannot open it: ConnectionRefusedError: no store"):
        pipeline.run(request(1))
    assert Connected.events == ["open", "close"]


@pytest.mark.parametrize("how", ["waits", "blocks"])
@pytest.mark.parametrize(("on_error", "left"), [("keep", [1]), ("drop", [])])
def test_an_async_filter_that_overruns_has_failed(how, on_error, left):
    result = with_filter("Waits", timeout_seconds=0.3, on_error=on_error).run(request(1, attributes={how: 1000}))
    assert (ids(result.feed), result.feed["degraded"]) == (left, ["own"])
    assert result.errors["own"].startswith("TimeoutError at plugins.py:")
    assert result.errors["own"].endswith("timeout_seconds of 0.3")


async def test_a_filter_that_waits_holds_up_no_other_request():
    pipeline = with_filter("Waits", timeout_seconds=1000)
    slow = asyncio.create_task(pipeline.process(request(1, attributes={"waits": 1000})))
    await asyncio.sleep(0)
    assert ids((await pipeline.process(request(2))).feed) == [2]
    assert slow.cancel()


@pytest.mark.parametrize(("how", "error"), [("cancelled", "was cancelled"), ("group", "timeout_seconds of 0.3")])
def test_what_goes_wrong_among_a_filters_own_tasks_is_its_failure(how, error):
    result = with_filter("AwaitsOthers", timeout_seconds=0.3).run(request(1, attributes={"how": how}))
    assert (ids(result.feed), result.feed["degraded"]) == ([1], ["own"])
    assert error in result.errors["own"]


@pytest.mark.parametrize(("name", "method"), [("AsyncReject", "reject"), ("AsyncAppliesTo", "applies_to")])
def test_no_other_method_may_be_async(name, method):
    with pytest.raises(SettingsError, match=f"the {method} of tests.plugins:{name} is async"):
        with_filter(name)


def test_a_scorer_class_decides_the_order():
    feed = pipeline_with(scorer=SCORER).run(request(1, 2, 3)).feed
    assert [(one["tweet_id"], one["score"]) for one in feed["posts"]] == [(3, 3.0), (2, 2.0), (1, 1.0)]
    assert pipeline_with(scorer=SCORER).run(request(attributes={"scores": "raises"})).feed["degraded"] == []


@pytest.mark.parametrize(
    ("attributes", "error"),
    [
        ({"scores": "short"}, "expected 2 numbers"),
        ({"scores": "words"}, "expected 2 numbers"),
        ({"scores": "raises"}, "KeyError at plugins.py"),
        ({"waits": 1000}, "timeout_seconds of 0.05"),
    ],
)
def test_a_scorer_that_fails_gives_way_to_the_baseline_or_ends_the_request(attributes, error):
    scoring = {"timeout_seconds": 0.05} if "waits" in attributes else {}
    result = pipeline_with(scorer=SCORER, scoring=scoring).run(request(1, 2, attributes=attributes))
    assert (ids(result.feed), result.feed["degraded"]) == ([1, 2], ["scorer"])
    assert error in result.errors["scorer"]
    strict = pipeline_with(scorer=SCORER, scoring=scoring | {"on_error": "fail"})
    with pytest.raises(ScorerFailedError, match=error):
        strict.run(request(1, 2, attributes=attributes))


@pytest.mark.parametrize(
    ("settings", "error"),
    [
        ({"scorer": "baselin"}, 'expected "baseline", "external" or "module:Class"'),
        ({"scorer": "tests.plugins:Nobody"}, "scorer: cannot import"),
        ({"scorer": "tests.plugins:Waits"}, "is not a class with a method score"),
        ({"scorer": SCORER, "scoring": {"options": {"size": 1}}}, "scorer: cannot create it: TypeError"),
    ],
)
def test_a_wrong_scorer_is_told_at_start(settings, error):
    with pytest.raises(SettingsError, match=error):
        pipeline_with(**settings)
