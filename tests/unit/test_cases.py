"""The examples with known answers (model-labelled from the rules), on the product and on the reference."""

import pytest

from tests.reference import mutes, pipeline
from tests.support import cases, ids, post, request

FEEDS = pytest.mark.parametrize("case", cases("feeds.jsonl"), ids=lambda case: case["name"])
MORE_MUTES = [
    ("@sample", "ask @sample_bot", False),
    ("@sample_bot", "ask @Sample_Bot!", True),
    ("sample", "ask @sample_bot", True),
    ("@example", "write to me@example.com", False),
    ("@_x", "just x", False),
    ("c++", "#C++17 is out", True),
    ("learn c++", "learn #c++", True),
    ("green tea", "green #tea", True),
    ("green tea", "green 🍵 tea", False),
    ("green tea", "green https://example.org tea", False),
    ("green tea", "#GreenTea_time", True),
    ("covid-19", "#COVID19", True),
    ("example.com", "https://user@www.example.com:8080/", True),
    ("example.com", "https://example.com@other.test/", False),
    ("example.com", "see example.com.", True),
    ("https://example.com/", "http://shop.example.com/a", True),
    ("ラーメン", "https://example.org/aラーメン", True),
    ("咖啡", "咖。啡", False),
    ("커피 우유", "커피우유 한 잔", True),
    ("an", "l'an dernier", False),
    ("ежик", "Ёжик", True),
    ("мой", "мои\u0306", True),
    ("🏴\U000e0067\U000e0062\U000e0073\U000e007f", "🏴\U000e0067\U000e0062\U000e0077\U000e007f", False),
    ("hidden", "hid\U000e0041den", True),
    ("zalgo", "z" + "\u0301\u0316" * 50 + "algo", True),
]
MUTES = pytest.mark.parametrize(
    ("mute", "text", "muted"),
    [(case["mute"], case["text"], case["muted"]) for case in cases("mutes.jsonl")] + MORE_MUTES,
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


@MUTES
def test_mute(feedsieve_pipeline, mute, text, muted):
    result = feedsieve_pipeline.run(request(post(1, text=text), user_features={"muted_keywords": [mute]}))
    assert (ids(result.feed), result.feed["degraded"]) == ([] if muted else [1], [])


@pytest.mark.parametrize(("mute", "text", "muted"), [tuple(case.values())[:3] for case in cases("mutes.jsonl")])
def test_mute_in_the_reference(mute, text, muted):
    assert mutes.Mute(mute).matches(mutes.Text(text)) == muted
