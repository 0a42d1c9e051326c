"""Full pages and scrolling. test_equals_reference.py has their properties."""

import re

import pytest

from feedsieve.config.notices import idle_settings
from feedsieve.filters import Filter
from feedsieve.filters.engine.queries import Labels
from feedsieve.schemas import BadInputError
from feedsieve.streams.pipeline.messages import MAIN_LINE, Incoming
from feedsieve.streams.tables.memory import MemoryTables
from tests.support import HOUR, NOW, ids, pipeline_with, post, request, settings_with


def label_queries(monkeypatch):
    asked, answer = [], MemoryTables.answer

    def noting(self, request, query):
        asked.extend([query] if isinstance(query, Labels) else [])
        return answer(self, request, query)

    monkeypatch.setattr(MemoryTables, "answer", noting)
    return asked


def page(pipeline, cursor, posts=range(1, 8), **fields):
    return pipeline.run(request(*posts, **{"cursor": cursor, "limit": 3, **fields})).feed


def spam(numbers):
    return [post(number, labels=["spam"]) for number in numbers]


@pytest.mark.parametrize(("bad", "lookups"), [(30, 1), (31, 2), (200, 3), (480, 4)])
def test_a_page_is_filled_in_rounds(feedsieve_pipeline, monkeypatch, bad, lookups):
    asked = label_queries(monkeypatch)
    feed = feedsieve_pipeline.run(request(*spam(range(1, bad + 1)), *range(bad + 1, 601))).feed
    assert (ids(feed), len(asked)) == (list(range(bad + 1, bad + 21)), lookups)


@pytest.mark.parametrize(
    ("selection", "limit", "size"),
    [
        ({}, None, 20),
        ({"refill_up_to": 0}, None, 5),
        ({"refill_up_to": 55}, None, 10),
        ({"refill_up_to": 0}, 60, 15),
        ({"top_k": 8}, None, 8),
    ],
)
def test_the_size_of_a_page(selection, limit, size):
    body = request(*spam(range(1, 46)), *range(46, 200), limit=limit)
    assert ids(pipeline_with(selection=selection).run(body).feed) == list(range(46, 46 + size))


@pytest.mark.parametrize("place", [{"before": "top_k"}, {"after": "top_k"}, {"after": "vf"}, {"before": "feed_size"}])
def test_a_page_is_full_whatever_a_users_filter_removes(place):
    pipeline = pipeline_with(filters={"quiet": {"path": "examples.filters:NoShouting", **place}})
    body = request(*(post(number, text="LOUD") for number in range(1, 101)), *range(101, 200))
    assert ids(pipeline.run(body).feed) == list(range(101, 121))


def test_a_scroll_goes_to_the_end(feedsieve_pipeline):
    first = page(feedsieve_pipeline, "")
    second = page(feedsieve_pipeline, first["cursor"])
    last = page(feedsieve_pipeline, second["cursor"])
    assert ([ids(one) for one in (first, second, last)], last["cursor"]) == ([[1, 2, 3], [4, 5, 6], [7]], None)
    assert re.fullmatch(r"[\w-]{1,199}", first["cursor"], re.ASCII)
    assert page(feedsieve_pipeline, "", [1, 2, 3])["cursor"] is None
    assert page(feedsieve_pipeline, None)["cursor"] is None


@pytest.mark.parametrize(("selection", "one_in"), [({}, 2), ({"refill_up_to": 0}, 10)])
@pytest.mark.tier("test")
def test_what_earlier_pages_dropped_does_not_end_a_scroll(selection, one_in):
    posts = [post(number, labels=["spam"] * (number % one_in == 0)) for number in range(1, 1501)]
    pipeline, cursor, served = pipeline_with(selection=selection), "", []
    while cursor is not None:
        feed = page(pipeline, cursor, posts, limit=50)
        cursor, served = feed["cursor"], served + ids(feed)
    assert served == [number for number in range(1, 1501) if number % one_in]


def test_a_scroll_takes_one_round_a_page_where_refill_is_off(monkeypatch):
    asked = label_queries(monkeypatch)
    pipeline, posts = pipeline_with(selection={"refill_up_to": 0}), [*spam(range(1, 49)), *spam(range(51, 99))]
    first = page(pipeline, "", posts := [*posts, 49, 50, *range(99, 200)])
    assert (ids(first), ids(page(pipeline, first["cursor"], posts)), len(asked)) == ([49, 50], [99, 100], 2)


class RemovesTheBest(Filter):
    is_open = False

    fails = False

    async def __aenter__(self):
        self.is_open = True

    async def __aexit__(self, *_):
        self.is_open = False

    def apply(self, request, batch):
        assert self.is_open and not self.fails
        return batch.tweet_id > 50


@pytest.mark.parametrize("fails_in", ["", "visibility"])
async def test_a_page_is_full_where_a_users_last_filter_runs_on_another_worker(fails_in, monkeypatch):
    body = request(*range(1, 101))
    message = Incoming(pipeline_with()._codec.encode_document("request", body)[0], NOW)
    for name in MAIN_LINE:
        own = {"path": f"{__name__}:RemovesTheBest", "after": "dedup_conversation"}
        monkeypatch.setattr(RemovesTheBest, "fails", name == fails_in)
        stages = pipeline_with(filters={"own": own})._stages
        await stages.open([name])
        outcome = await stages.by_name[name](message)
        message = Incoming(outcome.value, NOW)
        assert outcome.failures() == []
    assert (ids(outcome.feed), outcome.feed["degraded"]) == (list(range(51, 71)), [])


def test_a_cursor_gives_the_same_repost_though_another_has_come(feedsieve_pipeline):
    posts = [1, 2, 3, post(4, retweeted_tweet_id=50), 5, 6, 7]
    cursor = page(feedsieve_pipeline, "", posts)["cursor"]
    for offered in (posts, [post(8, retweeted_tweet_id=50, score=9), *posts]):
        assert ids(page(feedsieve_pipeline, cursor, offered)) == [4, 5, 6]


def test_a_cursor_gives_the_same_page_though_it_was_seen_and_better_posts_have_come(feedsieve_pipeline):
    cursor = page(feedsieve_pipeline, "")["cursor"]
    second = page(feedsieve_pipeline, cursor)
    feedsieve_pipeline.add_impressions(9, ids(second))
    again = page(feedsieve_pipeline, cursor, [post(8, score=9), post(6, score=8), *range(1, 8)])
    assert (ids(again), again["cursor"]) == ([4, 5, 6], second["cursor"])


def test_a_repeated_page_still_loses_what_has_become_unsafe_and_the_scroll_repeats_nothing(feedsieve_pipeline):
    cursor, posts = page(feedsieve_pipeline, "")["cursor"], range(1, 10)
    second = page(feedsieve_pipeline, cursor, posts)
    feedsieve_pipeline.add_label({"target": "post", "target_id": 5, "label": "deleted"})
    again = page(feedsieve_pipeline, cursor, posts)
    assert ids(again) == [4, 6, 7]
    # Whichever of the two the viewer got, its cursor goes on from there.
    assert [ids(page(feedsieve_pipeline, one["cursor"], posts)) for one in (second, again)] == [[7, 8, 9], [8, 9]]


def test_a_label_still_counts_when_its_posts_thread_was_on_an_earlier_page(feedsieve_pipeline):
    posts = [1, 2, 3, post(4, conversation_id=1, labels=["deleted"]), post(5, quoted_tweet_id=4), 6]
    assert ids(page(feedsieve_pipeline, page(feedsieve_pipeline, "", posts)["cursor"], posts)) == [6]


def test_scrolls_and_requests_with_no_cursor_do_not_touch_each_other():
    pipeline = pipeline_with(filters={"previously_served_posts": {"always": True}})
    assert ids(page(pipeline, "")) == ids(page(pipeline, None)) == ids(page(pipeline, "")) == [1, 2, 3]
    assert ids(page(pipeline, None)) == [4, 5, 6]


def test_a_scroll_needs_no_served_filter_and_follows_the_thread_rule():
    pipeline = pipeline_with(filters={"previously_served_posts": {"enabled": False}})
    thread = [post(number, conversation_id=1 if number < 6 else None) for number in range(1, 10)]
    for flags, expected in (({}, [8, 9]), ({"dedup_conversation": False}, [4, 5, 6])):
        assert ids(page(pipeline, page(pipeline, "", thread, flags=flags)["cursor"], thread, flags=flags)) == expected


def test_an_expired_cursor_starts_over_and_says_so(feedsieve_pipeline):
    cursor = page(feedsieve_pipeline, page(feedsieve_pipeline, "")["cursor"])["cursor"]
    for pipeline, now in [(feedsieve_pipeline, NOW + HOUR), (pipeline_with(), NOW)] * 2:
        late = page(pipeline, cursor, requested_at_ms=now)
        assert (ids(late), late["degraded"]) == ([1, 2, 3], ["previously_served_posts"])
        after = page(pipeline, late["cursor"], requested_at_ms=now)
        assert (ids(after), after["degraded"]) == ([4, 5, 6], [])


def test_a_cursor_that_is_not_this_viewers_is_bad_input(feedsieve_pipeline):
    cursor = page(feedsieve_pipeline, "")["cursor"]
    changed = [cursor[:at] + ("B" if cursor[at] == "A" else "A") + cursor[at + 1 :] for at in range(len(cursor))]
    for wrong, viewer in [
        (cursor, 10),
        (cursor, "9x"),
        *((one, 9) for one in ("2", "é", " ", cursor[:-4], cursor * 2, *changed)),
    ]:
        with pytest.raises(BadInputError, match="cursor: it is not from a feed of this viewer"):
            page(feedsieve_pipeline, wrong, user_id=viewer)


@pytest.mark.parametrize(
    ("overrides", "told"),
    [
        ({"selection": {"top_k": 10}}, "selection.feed_size: a page holds 10 posts"),
        ({"selection": {"refill_up_to": 40}}, "selection.refill_up_to: no page is refilled"),
        ({"filters": {"author_gate": {"min_x_score": 30}}}, "filters.author_gate.min_x_score: every author passes"),
        ({"authors": {"source_url": "http://127.0.0.1:1"}}, "authors: the source is never asked"),
        ({"filters": {"age": {"popular_max_age_hours": 99}}}, "filters.age.popular_max_age_hours: no post counts"),
        ({"filters": {"age": {"popular_engagement": 9, "max_age_hours": 200}}}, "filters.age.popular_engagement"),
        ({"filters": {"age": {"enabled": False, "shadow": True}}}, "filters.age.shadow"),
        (
            {"filters": {"feed_rules": {"rules": [{"name": "r", "tags": ["a"], "expires_at_ms": 10**12}]}}},
            "filters.feed_rules.rules: the rule 'r' has expired",
        ),
    ],
)
def test_a_setting_that_cannot_take_effect_is_told_once_at_start(caplog, overrides, told):
    assert idle_settings(settings_with()) == []
    pipeline_with(**overrides, profiles={"same": {}})
    assert [message[: len(told)] for message in caplog.messages] == [told]
    if "authors" not in overrides:
        assert idle_settings(settings_with(profiles={"p": overrides}))[0].startswith(f"profiles.p.{told}")


def test_the_retry_of_a_short_page_keeps_its_posts_first_and_is_filled_up():
    pipeline, posts = pipeline_with(), [post(n, score=10 - n) for n in range(1, 5)]
    cursor = pipeline.run(request(*posts, cursor="", limit=3)).feed["cursor"]
    last = pipeline.run(request(*posts, cursor=cursor, limit=3)).feed
    assert (ids(last), last["cursor"]) == ([4], None)
    posts += [post(n, score=n) for n in range(21, 25)]
    retried = pipeline.run(request(*posts, cursor=cursor, limit=3)).feed
    assert ids(retried) == [4, 24, 23]
    assert ids(pipeline.run(request(*posts, cursor=retried["cursor"], limit=3)).feed) == [22, 21]
