"""`feedsieve compare`: the change by cause, and the tables as a replayed request finds them."""

import json
from types import SimpleNamespace

import numpy as np
import pytest
from click.testing import CliRunner

from feedsieve.cli.main import main
from feedsieve.filters.engine.queries import ScrollPage, Seen
from feedsieve.schemas.model.cursors import cursor_after
from feedsieve.schemas.model.records import pack_ids
from feedsieve.streams.codecs import build_codec
from feedsieve.streams.comparison.past_tables import History, PastTables, ReadOnlyRedis
from feedsieve.streams.tables.scrolls.store import packed_page
from feedsieve.streams.tables.served.store import PAGE_HEADER
from tests.support import json_lines, post, request, settings_with

CATS = '[[filters.feed_rules.rules]]\nname = "cats"\nwords = ["cat"]\n'
TWO = "[selection]\nfeed_size = 2\n"
POSTS = [post(1, text="a cat"), 2, 3, post(4, text="another cat")]


@pytest.fixture
def compare(tmp_path):
    def run(a, b, requests, *options):
        for name, text in (("a", a), ("b", b), ("requests", json.dumps(requests))):
            (tmp_path / name).write_text(text)
        arguments = [tmp_path / "requests", "--config", tmp_path / "a", "--config", tmp_path / "b", *options]
        return CliRunner().invoke(main, ["compare", *map(str, arguments)], catch_exceptions=False)

    return run


@pytest.mark.parametrize(
    ("a", "b", "expected"),
    [
        (CATS, CATS, {}),
        ("", CATS, {"removed rule:cats": [1], "served feed_size": [3], "removed_off_page rule:cats": [4]}),
        (CATS, "", {"served rule:cats": [1], "removed feed_size": [3], "spared_off_page rule:cats": [4]}),
        ("", CATS + "shadow = true", {"shadowed rule:cats": [1, 4]}),
        (CATS + "shadow = true", "", {"unshadowed rule:cats": [1, 4]}),
        ("", CATS + 'action = "warn"', {"warned rule:cats": [1]}),
        (CATS + 'action = "warn"', "", {"unwarned rule:cats": [1]}),
        (
            CATS,
            CATS + 'action = "warn"',
            {
                "served rule:cats": [1],
                "warned rule:cats": [1],
                "removed feed_size": [3],
                "spared_off_page rule:cats": [4],
            },
        ),
        (CATS, CATS.replace('"cats"', '"pets"'), {"removed_off_page rule:pets": [1, 4]}),
    ],
)
def test_each_kind_of_change_has_its_cause(compare, a, b, expected):
    (line,) = json_lines(compare(TWO + a, TWO + b, [request(*POSTS)], "--json").stdout)
    assert {f"{one['change']} {one['cause']}": list(map(int, one["tweet_ids"])) for one in line["causes"]} == expected


def test_the_report_counts_posts_requests_and_viewers(compare):
    requests = [request(*POSTS, request_id="first"), request(*POSTS), request(*POSTS, user_id=8), request(2, user_id=7)]
    (report,) = json_lines(compare(TWO, TWO + CATS + "shadow = true", requests, "--json", "--by", "cause").stdout)
    (cause,) = report["causes"]
    assert (report["compared"], report["changed"]) == ({"requests": 4, "viewers": 3}, {"requests": 0, "viewers": 0})
    assert [cause[name] for name in ("posts", "in_feeds", "requests", "viewers")] == [6, 3, 3, 2]
    reason = 'the rule "cats" hit: its text matches "cat"'
    assert cause["examples"] == [
        {"request_id": "first", "user_id": "9", "tweet_id": str(one), "author_id": str(100 + one), "reason": reason}
        for one in (1, 4)
    ]

    shown = compare(TWO, TWO + CATS, requests).stdout
    assert "3 of 4 feeds change, for 2 of 3 viewers." in shown
    assert f"rule:cats 3 3 2 post 1 in request first: {reason}" in " ".join(shown.split())


def test_a_share_moves_only_its_viewers(compare):
    arm = '[profiles.trial]\nshare = 0.5\nfilters.feed_rules.extra_rules = [{name = "cats", words = ["cat"]}]'
    requests = [request(*POSTS, user_id=number) for number in range(1, 21)]
    (report,) = json_lines(compare("", arm, requests, "--json", "--by", "cause").stdout)
    moved = {(one["a"], one["b"]): one["viewers"] for one in report["profiles"]}
    assert moved.keys() == {(None, None), (None, "trial")}
    assert [(one["cause"], one["viewers"]) for one in report["causes"]] == [("rule:cats", moved[None, "trial"])]


def test_copies_and_ids_of_any_spelling_are_one_post(compare):
    cats = [post(1, text="a cat") | {"tweet_id": one} for one in ("007", 7, "at://cat")]
    (line,) = json_lines(compare("", CATS, [request(*cats)], "--json").stdout)
    assert [(one["tweet_id"], one["b"]) for one in line["changes"]] == [
        ("007", "feed_rules"),
        ("at://cat", "feed_rules"),
    ]
    assert line["causes"] == [{"change": "removed", "cause": "rule:cats", "tweet_ids": ["7", "at://cat"]}]


def test_it_says_what_stands_in_for_an_outside_scorer(compare):
    assert "under B the baseline stands in" in compare("", 'scorer = "external"', [request(1)]).stdout


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        (["--live", "--since", "1m"], "either FILE or --live"),
        (["--since", "1m"], "only for --live"),
        (["--by", "request"], "needs --json"),
    ],
)
def test_options_that_do_not_go_together_are_refused(compare, monkeypatch, options, complaint):
    monkeypatch.setattr("feedsieve.cli.commands.compare.load_quietly", None)
    result = compare("", "", [], *options)
    assert (result.exit_code, complaint in result.stderr) == (2, True)


async def test_a_write_that_the_replay_does_not_know_of_never_leaves_the_process():
    redis = ReadOnlyRedis(settings_with())  # not entered, so it has no connection
    for send in (lambda: redis.one("SET", "key", 1), lambda: redis.attempt([("GET", "key"), ("EVAL", "", 0)])):
        with pytest.raises(PermissionError, match="a replay may not send"):
            await send()


@pytest.fixture
def history():
    return History(settings_with())


@pytest.fixture
def tables(history):
    settings = settings_with()
    return PastTables(ReadOnlyRedis(settings), settings, build_codec(settings), history)


def asked_at(time_ms, **fields):
    return SimpleNamespace(**{"request_id": "own", "user_id": 9, "requested_at_ms": time_ms, "cursor": ""} | fields)


def test_only_earlier_pages_count_as_served_also_where_the_own_page_repeated_them(tables):
    pages = {b"before": (99, 1, [1]), b"just before": (100, 2, [2]), b"own": (100, 3, [1, 3]), b"after": (100, 4, [4])}
    stored = [part for name, (*head, ids) in pages.items() for part in (name, PAGE_HEADER.pack(*head) + pack_ids(ids))]
    store, own = tables.present.served, asked_at(100)
    assert store.reply(own, store.as_before(own, stored)).tolist() == [1, 2]


def test_a_cursor_is_pinned_only_to_a_page_that_it_gave_before_the_request(tables):
    one, two, store = np.array([1]), np.array([2]), tables.present.scrolls
    cursor = cursor_after(first := asked_at(100), one)
    second, retry = asked_at(200, cursor=cursor), asked_at(300, cursor=cursor)
    stored = [b"", b"99", *packed_page(first, ScrollPage(one, one, 0)), *packed_page(second, ScrollPage(two, two, 0))]
    scrolls = [store.reply(asking, store.as_before(asking, stored)) for asking in (second, retry)]
    assert [(scroll.shown.tolist(), scroll.again.tolist()) for scroll in scrolls] == [([1], []), ([1], [2])]


async def test_a_post_counts_as_seen_unless_it_was_first_seen_after_the_request(tables, history):
    tables.present.seen.reply = lambda request, stored: lambda ids: ids < 5
    history.impressions[9] = [(999, np.array([2, 3])), (1000, np.array([3, 4]))]
    is_seen = await tables.answer(SimpleNamespace(user_id=9, sent_at_ms=1000), Seen())
    assert is_seen(np.arange(1, 6)).tolist() == [True, True, True, False, False]
