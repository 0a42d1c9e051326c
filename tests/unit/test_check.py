"""check: whether a viewer may see each post, with every cause, by the feed's own filters."""

import json

import pytest
from hypothesis import given, settings

from feedsieve.filters import PostFilter
from feedsieve.filters.engine.queries import Labels
from feedsieve.streams.agents.stage_list import stages_reached
from feedsieve.streams.worker.watched_tables import tables_to_watch
from tests.deciding import Line, with_rules
from tests.hidden_posts import make_graph
from tests.support import HOUR, NOW, cli, ids, json_lines, pipeline_with, post, request, with_ids_renamed
from tests.unit.test_equals_reference import as_text, pipeline_in, requests, worlds
from tests.unit.test_nothing_hidden_is_shown import pipeline_for
from tests.unit.test_outages import VIEWER as VIEWERS_ROW
from tests.unit.test_outages import break_tables

VIEWER = {
    "blocked_user_ids": [7],
    "muted_user_ids": [8],
    "blocked_by_user_ids": [6],
    "followed_user_ids": [101, 102, 103],
    "muted_keywords": ["zebra"],
    "rules": [{"name": "mine", "words": ["cricket"]}, {"name": "Spoilers", "words": ["finale"], "action": "warn"}],
}
RULES = with_rules(
    {"name": "a", "words": ["giveaway"]},
    {"name": "b", "words": ["giveaway"]},
    {"name": "trial", "words": ["post"], "shadow": True},
)
QUOTES_2, REPOSTS_2 = post(1, quoted_tweet_id=2), post(1, retweeted_tweet_id=2)
# The candidates, and the first one's causes as "action cause on".
CASES = {
    "nothing": ([post(1)], []),
    "what only a feed removes": ([post(1, author_id=9, text=None, created_at_ms=NOW - 999 * HOUR)], []),
    "a blocked parent": ([post(1, in_reply_to_tweet_id=2), post(2, author_id=7)], ["hide blocked parent"]),
    "every tie": (
        [post(1, author_id=8, retweeted_user_id=7, quoted_user_id=6, ancestor_user_ids=[8], mentioned_user_ids=[7])],
        [
            *("hide muted post", "hide blocked original", "hide blocked_by quoted"),
            *("hide muted parent", "hide blocked mention"),
        ],
    ),
    "every filter": (
        [post(1, text="zebra giveaway cricket finale", subscription_author_id=5, labels=["spam", "nsfw", "hate"])],
        [
            *("hide rule:a post", "hide rule:b post", "hide viewer_rule post", "warn viewer_rule post"),
            *("hide ineligible_subscription post", "hide muted_word post"),
            *("hide label:spam post", "hide label:hate post", "warn label:nsfw post"),
        ],
    ),
    "a muted word in two places": (
        [post(1, quoted_text="zebra", other_texts=["zebra"])],
        ["hide muted_word quoted", "hide muted_word post"],
    ),
    "a quoted candidate": (
        [QUOTES_2, post(2, text="zebra", labels=["spam"], mentioned_user_ids=[7])],
        ["hide muted_word quoted", "hide label:spam quoted", "hide blocked quoted"],
    ),
    "a repost of a quote": (
        [REPOSTS_2, post(2, quoted_tweet_id=3), post(3, subscription_author_id=5, labels=["gore"])],
        ["hide ineligible_subscription original", "warn label:gore original"],
    ),
    "a label above": ([post(1, ancestors=[2]), post(2, labels=["hate", "nsfw"])], ["hide label:hate parent"]),
    "upstream": ([post(1, visibility_reason={"kind": "k", "action": "interstitial"})], ["warn upstream:k post"]),
    "another copy": ([post(1), post(1, text="zebra")], ["hide muted_word post"]),
    "a loop": ([QUOTES_2, post(2, quoted_tweet_id=1, author_id=7)], ["hide blocked quoted"]),
    "an id alone": ([{"tweet_id": 1}], ["hide core_data_hydration post"]),
    "my reply to someone blocked": ([post(1, author_id=9, in_reply_to_user_id=7, mentioned_user_ids=[8])], []),
    "my quote of someone blocked": ([post(1, author_id=9, quoted_user_id=7)], ["hide blocked quoted"]),
}


def causes(answer):
    return sorted(f"{one['action']} {one['cause']} {one['on']}" for one in answer["causes"])


def actions(checked):
    return [one["action"] for one in checked["posts"]]


@pytest.mark.parametrize("rename", [lambda number, _: number, as_text], ids=["numbers", "strings"])
@pytest.mark.parametrize("name", CASES)
def test_every_cause_is_listed(name, rename):
    posts, expected = CASES[name]
    body = with_ids_renamed(request(*posts, user_features=VIEWER, seen_ids=[1]), rename)
    checked = pipeline_with(**RULES).check(body)
    assert [one["tweet_id"] for one in checked["posts"]] == [one["tweet_id"] for one in body["candidates"]]
    assert (causes(checked["posts"][0]), checked["degraded"]) == (sorted(expected), [])
    assert checked["posts"][0]["action"] == (min(expected)[:4] if expected else "show")


def test_a_viewers_warning_rule_gives_its_name():
    checked = pipeline_with().check({"user_id": 9, "user_features": VIEWER, "candidates": [post(1, text="finale")]})
    cause = {"cause": "viewer_rule", "on": "post", "action": "warn", "warning": "Spoilers"}
    assert checked == {"posts": [{"tweet_id": 1, "action": "warn", "causes": [cause]}], "degraded": []}


@settings(max_examples=300)
@given(requests, worlds)
def test_a_feed_never_holds_a_post_that_it_would_hide(body, world):
    body = body | {"flags": (body["flags"] or {}) | {"drop_duplicates": True}}
    pipeline = pipeline_in(world)
    answers = {one["tweet_id"]: one for one in reversed(pipeline.check(body)["posts"])}
    result = pipeline.run(body)
    for one in result.feed["posts"]:
        assert answers[one["tweet_id"]]["action"] == ("warn" if one["warning"] else "show")
    for one in result.removed:
        if one["filter"] in ("feed_rules", "ineligible_subscription", "muted_keyword", "author_socialgraph", "vf"):
            assert answers[one["tweet_id"]]["action"] == "hide"


async def test_it_shows_nothing_that_a_viewer_must_not_see():
    graphs, count = [make_graph(seed) for seed in range(40)], 0
    pipeline = pipeline_for(graphs)
    for graph in graphs:
        allowed = [one for one in (await pipeline.process_check(graph.request))["posts"] if one["action"] != "hide"]
        assert graph.leaks([one | {"warning": one["action"] == "warn"} for one in allowed]) == []
        assert set(ids((await pipeline.process(graph.request)).feed)) <= {one["tweet_id"] for one in allowed}
        count += len(allowed)
    assert count > 10 * len(graphs)


def test_it_takes_posts_by_id_and_reads_the_tables():
    pipeline = pipeline_with(**{name: {"enabled": True} for name in ("posts", "viewers", "relations")})
    for one in (post(1), post(2, quoted_tweet_id=20), post(20, author_id=7), post(3, text="zebra"), post(4), post(5)):
        pipeline.add_post(one)
    pipeline.delete_post(5)
    pipeline.put_viewer(9, {"muted_keywords": ["zebra"]})
    pipeline.add_relation({"user_id": 9, "kind": "blocks", "target": 7})
    pipeline.add_label({"target": "author", "target_id": 104, "label": "spam"})
    checked = pipeline.check(request(*({"tweet_id": one} for one in range(1, 7)), flags={"core_data_hydration": False}))
    assert list(map(causes, checked["posts"])) == [
        [],
        ["hide blocked quoted"],
        ["hide muted_word post"],
        ["hide label:spam post"],
        ["hide core_data_hydration post", "hide label:deleted post"],
        ["hide core_data_hydration post"],
    ]


def test_it_records_nothing_and_reads_no_scroll():
    pipeline, body = pipeline_with(), request(1, 2, is_bottom_request=True)
    assert actions(pipeline.check(body | {"cursor": "of another page", "limit": 1})) == ["show", "show"]
    assert ids(pipeline.run(body | {"request_id": "next"}).feed) == [1, 2]


@pytest.mark.parametrize(
    ("broken", "degraded", "expected"),
    [(Labels, "vf", ["show", "hide"]), (VIEWERS_ROW, "author_socialgraph", ["hide"] * 2)],
)
def test_in_an_outage_it_hides_what_a_feed_would_and_says_so(monkeypatch, broken, degraded, expected):
    break_tables(monkeypatch, broken)
    checked = pipeline_with(viewers={"enabled": True}).check(request(post(1, in_network=True), 2))
    assert (actions(checked), degraded in checked["degraded"]) == (expected, True)


class NoTwo(PostFilter):
    def reject(self, request, post):
        assert post.text != "boom"
        return "two" if post.tweet_id == 2 else None


@pytest.mark.parametrize(
    ("own", "text", "expected", "degraded"),
    [
        ({}, "", ["show", "show"], []),
        ({"in_check": True}, "", ["show", "hide"], []),
        ({"in_check": True, "after": "vf"}, "", ["show", "hide"], []),
        ({"in_check": True, "shadow": True}, "", ["show", "show"], []),
        ({"in_check": True}, "boom", ["show", "show"], ["own"]),
        ({"in_check": True, "on_error": "drop"}, "boom", ["hide", "hide"], ["own"]),
    ],
)
def test_a_users_filter_runs_if_it_is_in_check(own, text, expected, degraded):
    checked = pipeline_with(filters={"own": {"path": f"{__name__}:NoTwo", **own}}).check(request(post(1, text=text), 2))
    assert (actions(checked), checked["degraded"]) == (expected, degraded)


def test_a_surface_may_name_its_own_profile():
    pipeline = pipeline_with(
        **with_rules({"name": "no replies", "tags": ["is:reply"]}), profiles={"thread": with_rules()}
    )
    reply = post(1, in_reply_to_tweet_id=5)
    assert [actions(pipeline.check(request(reply, profile=name))) for name in (None, "thread")] == [["hide"], ["show"]]


@pytest.mark.tier("test")
def test_the_command():
    body = {"user_id": 9, "user_features": VIEWER, "candidates": [post(4, in_reply_to_user_id=7), post(5)]}
    lines = "\n".join(map(json.dumps, [body, {"user_id": 9}, body | {"profile": "none"}]))
    done = cli("check", "-", "--json", stdin=lines)
    hidden = {"tweet_id": "4", "action": "hide", "causes": [{"cause": "blocked", "on": "parent", "action": "hide"}]}
    shown = {"tweet_id": "5", "action": "show", "causes": []}
    assert (done.returncode, json_lines(done.stdout)) == (1, [{"posts": [hidden, shown], "degraded": []}])
    assert ["candidates is required" in done.stderr, "unknown profile" in done.stderr] == [True, True]
    assert "blocked on its parent" in cli("check", "-", stdin=json.dumps(body)).stdout


def test_a_worker_that_only_checks_still_watches_the_tables():
    line = Line(scorer="external", api={"enabled": True}, relations={"enabled": True})
    assert set(tables_to_watch(line.stages, stages_reached(line.settings, ["traces"]))) == {"labels", "relations"}


LISTS = [f"list:{number}" for number in range(40)]
SPAM_COPIES = [post(1, visibility_reason={"action": "drop", "kind": kind}) for kind in ["spam"] * 40 + ["illegal"]]


@pytest.mark.parametrize(
    ("posts", "left"),
    [
        ([post(1, labels=LISTS[:32])], set()),
        ([post(1, labels=[*LISTS[:32], "hate"])], {"vf"}),
        ([post(1, labels=[LISTS[0]] * 40 + ["hate"])], {"label:hate"}),
        ([QUOTES_2, post(2, labels=LISTS[:20], quoted_tweet_id=3), post(3, labels=[*LISTS[:20], "hate"])], {"vf"}),
        (SPAM_COPIES, {"upstream:illegal"}),
    ],
)
def test_overruling_the_causes_that_are_listed_opens_no_post_that_has_more(posts, left):
    body = request(*posts, user_features={"label_choices": dict.fromkeys(LISTS, "hide")})
    listed = {one["cause"] for one in pipeline_with().check(body)["posts"][0]["causes"]}
    assert listed - {"upstream:spam", *(f"label:{name}" for name in LISTS)} == left


@pytest.mark.parametrize(("chars", "told"), [(3, 32), (200, 10)])
def test_a_check_and_a_feed_tell_the_same_first_of_many_warnings(chars, told):
    names = [str(number).zfill(chars) for number in range(200)]
    rules = [{"name": name, "action": "warn", "words": ["post"]} for name in names]
    body = request(1, 2, user_features={"rules": rules})
    checked, feed = pipeline_with().check(body), pipeline_with().run(body).feed
    assert [[cause["warning"] for cause in one["causes"]] for one in checked["posts"]] == [names[:told]] * 2
    assert [one["warnings"] for one in feed["posts"]] == [names[:told]] * 2
