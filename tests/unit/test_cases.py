"""The examples with known answers (model-labelled from the rules), on the product and on the reference."""

import tomllib

import pytest

from tests.reference import pipeline
from tests.support import cases, ids, pipeline_with

FEEDS = pytest.mark.parametrize("case", cases("feeds.jsonl"), ids=lambda case: case["name"])
PAGES = pytest.mark.parametrize(
    "case",
    [one for name in ("pages", "shown", "viewers") for one in cases(f"{name}.jsonl")],
    ids=lambda case: case["name"],
)


@FEEDS
def test_feed(feedsieve_pipeline, case):
    result = feedsieve_pipeline.run(case["request"])
    assert ids(result.feed) == case["feed"]
    assert [[one["tweet_id"], one["filter"]] for one in result.removed] == case["removed"]
    assert {str(one["tweet_id"]): one["warning"] for one in result.feed["posts"] if one["warning"]} == case["warnings"]
    assert result.feed["degraded"] == []


@FEEDS
def test_feed_in_the_reference(case):
    run = pipeline.run_all(case["request"])
    assert pipeline.shown(run.posts) == [(one, case["warnings"].get(str(one))) for one in case["feed"]]
    assert [list(one) for one in run.removed] == case["removed"]


@PAGES
def test_page(case):
    feed = pipeline_with(**tomllib.loads(case.get("settings", ""))).run(case["request"]).feed
    assert pipeline.shown(feed["posts"]) == [(one, case["warnings"].get(str(one))) for one in case["feed"]]
    assert feed["degraded"] == []


@PAGES
def test_page_in_the_reference(case):
    settings = tomllib.loads(case.get("settings", ""))
    switches = {name: own["enabled"] for name, own in settings.get("filters", {}).items()}
    world = pipeline.World(**settings.get("selection", {}), **switches)
    run = pipeline.run_all(case["request"], world)
    assert pipeline.shown(run.posts) == [(one, case["warnings"].get(str(one))) for one in case["feed"]]
