"""Scrolls by time, candidates that come in slices, and posts that say the same."""

import random
import re
from types import SimpleNamespace

import pytest

from feedsieve.filters import PostFilter
from feedsieve.schemas import BadInputError
from feedsieve.schemas.model.cursors import cursor_after
from feedsieve.schemas.model.records import NO_IDS
from tests.support import NOW, ids, pipeline_with, post, request

NEWEST, DEDUP = {"selection": {"order": "newest"}}, {"filters": {"dedup_content": {"enabled": True}}}
EITHER_HOPS = pytest.mark.parametrize("hops", ["topics", "memory"])
STORY = "The bridge reopens https://news.example/42"


def at(number, seconds, **fields):
    return post(number, created_at_ms=NOW + 1000 * seconds, **fields)


def page(pipeline, cursor, *posts, seconds=0, **fields):
    feed = pipeline.run(request(*posts, cursor=cursor, limit=2, requested_at_ms=NOW + 1000 * seconds, **fields)).feed
    return ids(feed), feed["cursor"]


@EITHER_HOPS
def test_a_newer_post_waits_for_the_next_refresh(hops):
    pipeline, posts = pipeline_with(**NEWEST, worker={"hops": hops}), [at(1, -50), at(2, -40), at(3, -30), at(4, -20)]
    first, cursor = page(pipeline, "", *posts)
    posts += [at(5, -10), at(6, 5), at(7, -25), at(8, -60)]
    second, after_second = page(pipeline, cursor, *posts, seconds=9)
    assert (first, second, page(pipeline, after_second, *posts, seconds=9)) == ([4, 3], [7, 2], ([1, 8], None))
    assert page(pipeline, cursor, *posts, seconds=20) == (second, after_second)
    assert page(pipeline, "", *posts, seconds=9)[0] == [6, 5]
    assert re.fullmatch(r"[\w-]+", cursor)


def test_a_clock_that_runs_ahead_does_not_move_the_cut_off():
    pipeline, posts = pipeline_with(**NEWEST), [at(1, 3600), at(2, -10), at(3, -20)]
    _, cursor = page(pipeline, "", *posts)
    assert page(pipeline, cursor, *posts, at(4, 5), seconds=9) == ([3], None)


def test_an_expired_scroll_starts_over_with_the_newest():
    pipeline, posts = pipeline_with(**NEWEST), [at(1, -10), at(2, -20), at(3, -30)]
    _, cursor = page(pipeline, "", *posts)
    assert page(pipeline, cursor, *posts, at(4, 5), seconds=7200)[0] == [4, 1]


def test_a_cursor_with_no_cut_off_goes_on_and_a_changed_one_is_refused():
    by_score, by_time = (pipeline_with(profiles={"time": NEWEST}), {"profile": "time"})
    posts = [at(number, -number) for number in range(1, 8)]
    _, released = page(by_score, "", *posts)
    second, cursor = page(by_score, released, *posts, **by_time)
    assert (len(released), second, page(by_score, cursor, *posts)[0]) == (44, [3, 4], [5, 6])
    with pytest.raises(BadInputError, match="cursor"):
        page(by_score, cursor[:36] + "AB"[cursor[36] == "A"] + cursor[37:], *posts)


@EITHER_HOPS
def test_posts_by_id_are_ranked_by_their_stored_times(hops):
    pipeline = pipeline_with(selection={"order": "newest", "top_k": 2}, posts={"enabled": True}, worker={"hops": hops})
    for number in range(1, 9):
        pipeline.add_post(at(number, number - 99))
    assert page(pipeline, "", *({"tweet_id": number, "score": -1.0 * number} for number in range(1, 9)))[0] == [8, 7]


@EITHER_HOPS
@pytest.mark.parametrize("seed", range(10))
def test_a_timeline_in_slices_shows_every_post_once_past_slices_that_are_all_muted(seed, hops):
    chance, pipeline = random.Random(seed), pipeline_with(**NEWEST, worker={"hops": hops})
    muted = set(range(1, 9 * (seed % 2))) | set(range(15, 41)) | set(chance.sample(range(1, 50), 10))
    rest = [at(number, -number, text="zebra" if number in muted else "fine") for number in range(1, 50)]
    served, unserved, cursor, empty = [], [], "", 0
    while cursor is not None:
        unserved, rest = unserved + rest[:4], rest[4:]
        got, cursor = page(
            pipeline, cursor, *unserved, has_more=bool(rest), user_features={"muted_keywords": ["zebra"]}
        )
        served, empty = served + got, empty + (not got)
        unserved = [one for one in unserved if one["tweet_id"] not in got]
    assert (served, empty > 0) == (sorted(set(range(1, 50)) - muted), True)


def test_an_empty_page_is_recorded_like_any_other():
    pipeline = pipeline_with()
    _, first = page(pipeline, "", 1, has_more=True)
    _, second = page(pipeline, first, has_more=True)
    result = pipeline.run(request(1, 2, cursor=second))
    assert (first != second, ids(result.feed), result.feed["degraded"]) == (True, [2], [])
    assert page(pipeline, None, 1, has_more=True) == ([1], None)


@pytest.mark.parametrize(
    ("first", "second", "is_same"),
    [
        ({}, {"text": "the  BRIDGE\nreopens https://news.example/42?utm_source=a&utm_medium=b"}, True),
        ({"text": f"{STORY}?id=1#top."}, {"text": f"{STORY}?utm_source=a&id=1&utm_term=b#top."}, True),
        ({"text": f"({STORY})."}, {"text": f"({STORY}?utm_source=a)."}, True),
        ({"quoted_tweet_id": 50}, {"quoted_tweet_id": 50}, True),
        ({"text": "a" * 20}, {"text": "A" * 20}, True),
        ({"text": "a" * 19}, {"text": "a" * 19}, False),
        ({"text": None, "has_media": True}, {"text": None, "has_media": True}, False),
        ({"text": f"{STORY}?id=1&utm_source=a"}, {"text": f"{STORY}?id=2&utm_source=a"}, False),
        ({"quoted_tweet_id": 50}, {"quoted_tweet_id": 51}, False),
        ({"quoted_tweet_id": 50}, {}, False),
    ],
)
def test_what_says_the_same(first, second, is_same):
    posts = [post(number, text=STORY) | own for number, own in ((1, first), (2, second))]
    assert ids(pipeline_with(**DEDUP).run(request(*posts)).feed) == [1, 2][: 2 - is_same]


@EITHER_HOPS
def test_a_scroll_has_each_story_once_and_full_pages(hops):
    pipeline = pipeline_with(**DEDUP, selection={"top_k": 2}, worker={"hops": hops})
    posts = [post(number, text=STORY + story) for number, story in enumerate("aaabacbbbdae", 1)]
    first, cursor = page(pipeline, "", *posts)
    second, last = page(pipeline, cursor, *posts)
    assert (first, second, page(pipeline, last, *posts)) == ([1, 4], [6, 10], ([12], None))
    assert page(pipeline, cursor, *posts) == (second, last)


def test_a_hidden_copy_takes_no_other_with_it():
    assert ids(pipeline_with(**DEDUP).run(request(post(1, text=STORY, labels=["spam"]), post(2, text=STORY))).feed) == [
        2
    ]


class NoThree(PostFilter):
    def reject(self, request, post):
        return "three" if post.tweet_id == 3 else None


def test_a_users_own_filter_of_that_name_works_as_it_did():
    own = {name: {"path": f"{__name__}:NoThree"} for name in ("first", "dedup_content", "last")}
    posts = post(1, text=STORY), post(2, text=STORY), 3
    feed = pipeline_with(filters=own).run(request(*posts, flags={"dedup_content": True})).feed
    names = [one["filter"] for one in feed["funnel"]]
    assert (ids(feed), [name for name in names if name in own]) == ([1, 2], list(own))
    assert names.index("last") < names.index("top_k")


def test_a_cursor_whose_cut_off_is_no_time_is_refused():
    pipeline, viewer = pipeline_with(**NEWEST), SimpleNamespace(user_id=9, cursor="", request_id="a")
    with pytest.raises(BadInputError, match="cursor"):
        page(pipeline, cursor_after(viewer, NO_IDS, 2**70), at(1, -10))
