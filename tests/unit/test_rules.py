"""feed_rules, and each recipe of docs/reference/rules.md."""

import json
import re
import tomllib

import pytest

from feedsieve.config import SettingsError
from feedsieve.filters.facts import texts
from tests.deciding import Line
from tests.reference.pipeline import shown
from tests.support import NOW, ROOT, ids, pipeline_with, post, request

RECIPES = {
    title: {"json": json.loads, "toml": tomllib.loads}[language](code)
    for title, language, code in re.findall(
        r"### ([^\n]+)\n.*?```(\w+)\n(.*?)```", (ROOT / "docs/reference/rules.md").read_text(), re.DOTALL
    )
}
FRIEND = {"author_id": 7}
ROOT_POST = "at://did:plc:example/app.bsky.feed.post/3k1"
PRIVATE = {"tags": ["visibility:followers"]}
REPOST = {"retweeted_tweet_id": 50, "retweeted_user_id": 150}
# The posts that each recipe hits, and those that it does not.
EXPECTED = {
    "A timed mute": ([{"text": "The Cup Final"}, {"other_texts": ["#CupFinal"]}], [{"text": "A final cup"}]),
    "A mute that spares people I follow": ([{"text": "Election day"}], [{"text": "Election day", **FRIEND}, {}]),
    "Only my languages": ([{"tags": ["lang:fi"]}], [{"tags": ["lang:fi", "LANG:DE"]}, {"tags": ["topic:a"]}, {}]),
    "A muted thread": (
        [{name: ROOT_POST} for name in ("tweet_id", "conversation_id", "retweeted_tweet_id", "quoted_tweet_id")],
        [{"conversation_id": ROOT_POST + "2"}],
    ),
    "A blocked server": ([{"tags": ["server:loud.example"]}], [{"tags": ["server:loud.example.org"]}]),
    "No reposts by one account": ([FRIEND | REPOST], [FRIEND, REPOST | {"retweeted_user_id": 7}]),
    "No replies to strangers": (
        [{"in_reply_to_user_id": 50, **FRIEND}],
        [{"in_reply_to_user_id": 7}, {"in_reply_to_user_id": 9}, {"author_id": 5, "in_reply_to_user_id": 5}],
    ),
    "A topic": ([{"tags": ["topic:sports"]}, {"tags": ["topic:sports/tennis"]}], [{"tags": ["topic:sport"]}]),
    "Warn, and do not hide": ([{"quoted_text": "What a finale"}], [{}]),
    "No replies or reposts from outside the network": (
        [REPOST, {"in_reply_to_tweet_id": 60}],
        [FRIEND | REPOST, {"in_reply_to_tweet_id": 60, "in_network": True}, {}],
    ),
    "Followers-only posts": ([PRIVATE, PRIVATE | FRIEND | REPOST], [PRIVATE | FRIEND, {}]),
}


def with_rules(*rules, **features):
    return {"user_features": {"rules": list(rules), **features}}


def test_every_recipe_is_tried():
    assert RECIPES.keys() == EXPECTED.keys()


@pytest.mark.parametrize("title", EXPECTED)
def test_recipe(title):
    recipe, (hit, spared) = RECIPES[title], EXPECTED[title]
    settings, rules = (recipe, []) if "filters" in recipe else ({}, [recipe])
    posts = [post(number) | fields for number, fields in enumerate(hit + spared, 1)]
    result = pipeline_with(**settings).run(request(*posts, **with_rules(*rules, followed_user_ids=[7])))

    warned = [one["tweet_id"] for one in result.feed["posts"] if one["warning"] == recipe.get("name", "")]
    dropped = [one["tweet_id"] for one in result.removed if one["filter"] == "feed_rules"]
    assert (warned if recipe.get("action") else dropped) == [one["tweet_id"] for one in posts[: len(hit)]]
    assert len(result.feed["posts"]) == len(spared) + len(warned)


def test_a_timed_mute_ends(feedsieve_pipeline):
    rule = RECIPES["A timed mute"]
    end = rule["expires_at_ms"]
    for now, expected in ((end - 1, []), (end, [1])):
        body = request(post(1, text="cup final", created_at_ms=now), requested_at_ms=now, **with_rules(rule))
        assert ids(feedsieve_pipeline.run(body).feed) == expected


def test_the_reason_names_the_first_rule_and_what_hit():
    operators = {"feed_rules": {"rules": [{"name": "ads", "tags": ["a*"], "unless_tags": ["ok", "is:*"]}]}}
    rules = [
        {"name": "tea {}", "words": ["milk", "green tea"], "user_ids": ["did:plc:bo"]},
        {"name": "all", "author_ids": [101, 102, 103], "post_ids": [1, 2, "root"]},
    ]
    posts = [
        post(1, tags=["AD"], in_network=True),
        post(2, other_texts=["Green tea"], in_reply_to_user_id="did:plc:bo"),
        post(3, conversation_id="root"),
    ]
    assert [
        one["reason"] for one in pipeline_with(filters=operators).run(request(*posts, **with_rules(*rules))).removed
    ] == [
        'the rule "ads" hit: it is tagged ad, and it is not tagged ok or is:*',
        'the rule "tea ()" hit: one of its other texts matches "green tea", '
        "and it is by, shows or replies to did:plc:bo",
        'the rule "all" hit: its author is 103, and it is, quotes or shares a thread with a listed post',
    ]


def test_warnings_come_from_vf_then_the_operator_then_the_viewer():
    def warn(name, word):
        return {"name": name, "words": [word], "action": "warn"}

    pipeline = pipeline_with(filters={"feed_rules": {"rules": [warn("ours", "a")]}})
    posts = [
        post(1, text="a b c", labels=["gore"], in_network=True),
        *(post(n, text="a b c"[2 * n - 4 :]) for n in (2, 3, 4)),
    ]
    feed = pipeline.run(request(*posts, **with_rules(warn("first", "b"), warn("second", "c")))).feed
    assert shown(feed["posts"]) == [(1, "gore"), (2, "ours"), (3, "first"), (4, "second")]


def test_rules_and_mutes_spare_the_viewers_own_posts():
    rules = with_rules(
        {"name": "a", "words": ["post"]}, {"name": "b", "tags": ["*"], "action": "warn"}, muted_keywords=["post"]
    )
    body = request(post(1, author_id=9), 2, flags={"self_tweet": False}, **rules)
    assert shown(pipeline_with().run(body).feed["posts"]) == [(1, None)]


def test_with_no_live_rule_the_filter_is_not_in_the_funnel(feedsieve_pipeline):
    def ran(*rules):
        return "feed_rules" in [
            one["filter"] for one in feedsieve_pipeline.run(request(1, **with_rules(*rules))).feed["funnel"]
        ]

    rule = {"name": "r", "words": ["tea"]}
    assert [ran(), ran(rule | {"expires_at_ms": NOW}), ran(rule)] == [False, False, True]


def test_all_dropping_words_take_one_pass(feedsieve_pipeline, monkeypatch):
    passes, match_groups = [], texts.match_groups
    monkeypatch.setattr(
        texts, "match_groups", lambda groups, *rest: passes.append(groups) or match_groups(groups, *rest)
    )
    features = with_rules({"name": "a", "words": ["1"]}, {"name": "b", "words": ["2"]}, muted_keywords=["3"])
    removed = feedsieve_pipeline.run(request(1, 2, 3, 4, **features)).removed
    assert [(one["tweet_id"], one["filter"]) for one in removed] == [
        (1, "feed_rules"),
        (2, "feed_rules"),
        (3, "muted_keyword"),
    ]
    assert len(passes) == 1


async def test_stored_rules_hold_for_a_request_in_version_1():
    line = Line(viewers={"enabled": True})
    rules = [{"name": "drop", "author_ids": [101, "did:plc:x"]}, {"name": "warn", "user_ids": [103], "action": "warn"}]
    line.put_viewer(9, {"rules": rules, "blocked_user_ids": ["did:plc:x", 104]})
    feed = await line.on_feeds(request(1, post(2, in_reply_to_tweet_id=3), post(3, text=""), 4, 5))
    assert shown(feed["posts"]) == [(2, "warn"), (5, None)]
    assert "cursor" not in feed


def test_a_profile_has_rules_of_its_own():
    def rules(word):
        return {"filters": {"feed_rules": {"rules": [{"name": word, "words": [word]}]}}}

    pipeline = pipeline_with(**rules("1"), profiles={"other": rules("2")})
    assert [ids(pipeline.run(request(1, 2, profile=name)).feed) for name in (None, "other")] == [[2], [1]]


@pytest.mark.parametrize(
    ("rule", "error"),
    [
        ({"name": "r", "words": []}, r"filters.feed_rules.rules.0: it has no condition"),
        ({"name": "r", "word": ["a"]}, "did you mean 'words'"),
        ({"words": ["a"]}, "rules.0.name: Field required"),
        ({"name": "r", "tags": ["a"], "expires_at_ms": 1_800_000_000}, "give Unix milliseconds"),
        ({"name": "r", "author_ids": [1.5]}, "author_ids.0"),
    ],
)
def test_a_wrong_rule_in_the_settings(rule, error):
    with pytest.raises(SettingsError, match=error):
        pipeline_with(filters={"feed_rules": {"rules": [rule]}})


@pytest.mark.parametrize("name", ["feed_rules", "author_cap"])
def test_a_users_filter_may_keep_a_name_that_a_built_in_one_took_later(name):
    theirs = {"path": "examples.filters:NoShouting"}
    pipeline = pipeline_with(filters={name: theirs, "next": theirs | {"after": name}})
    result = pipeline.run(request(post(1, text="LOUD"), 2, 3, **with_rules({"name": "r", "words": ["2"]})))
    assert [one["reason"] for one in result.removed] == ['the rule "r" hit: its text matches "2"', "it is all capitals"]
    assert [one["filter"] for one in result.feed["funnel"]][-6:-4] == [name, "next"]
