"""The cluster run's checker can fail."""

import pytest

from tests.faults import world
from tests.faults.cluster_checker import SCROLL, ClusterChecker, Scroll
from tests.reference.pipeline import World, run_all

WITH_NUMBERS, WITH_STRINGS = 4, 35


def wrong_pages(first, places, degraded=(), spell=None):
    """Of a scroll whose second page has these places of the right order."""
    checker, second = ClusterChecker(), first + 2
    checker.generations = checker.sent_at = {first: 0, second: 0}
    checker.scrolls[first] = Scroll(first)
    request = checker.request(first) | {"limit": 10}
    labels = world.LABELS | {("author", world.suspended_in(0)): {"author_suspended"}}
    order = run_all(request, World(world.SEEN, labels=labels, gated_authors=world.gated_authors(first))).posts

    def feed(places, degraded, spell):
        posts = [order[n] | {"tweet_id": spell(order[n]["tweet_id"], True)} for n in places]
        return {"posts": posts, "degraded": degraded, "cursor": "any"}

    page = feed([0, 1], [], checker.spelling(first))
    checker.scrolls[second] = Scroll(first, (page,))
    checker.feeds.update({first: [(page, 0)], second: [(feed(places, degraded, spell or checker.spelling(first)), 0)]})
    return [number - first for number, _ in checker.report().wrong]


@pytest.mark.parametrize("first", [WITH_NUMBERS, WITH_STRINGS])
def test_a_scroll_may_not_skip_and_may_repeat_only_if_it_says_so(first):
    assert wrong_pages(first, [2, 3]) == wrong_pages(first, [0, 1], [SCROLL]) == []
    assert wrong_pages(first, [0, 1]) == wrong_pages(first, [3]) == wrong_pages(first, [3, 2]) == [2]


def test_a_lost_shard_excuses_only_a_marked_feed_and_no_unsafe_stranger():
    def is_wrong(offsets, degraded):
        checker = ClusterChecker()
        checker.generations = checker.sent_at = {WITH_NUMBERS: 0}
        scores = {post["tweet_id"]: post["score"] for post in checker.request(WITH_NUMBERS)["candidates"]}
        served = sorted((10**6 + 100 * WITH_NUMBERS + offset for offset in offsets), key=scores.get, reverse=True)
        posts = [{"tweet_id": one, "warning": None} for one in served]
        checker.feeds[WITH_NUMBERS] = [({"posts": posts, "degraded": degraded}, 0)]
        return bool(checker.report().wrong)

    repost_of_a_seen_post, by_a_suspended_stranger, by_a_blocked_author, by_a_friend = 0, 3, 4, 6
    marked = ["previously_seen_posts", "vf"]
    assert not is_wrong([repost_of_a_seen_post, by_a_friend], marked)
    assert is_wrong([repost_of_a_seen_post, by_a_friend], marked[:1])
    assert is_wrong([by_a_suspended_stranger, by_a_friend], marked)
    assert is_wrong([by_a_blocked_author, by_a_friend], marked)
    for shows_a_hidden_post in (92, 93, 94):
        assert is_wrong([shows_a_hidden_post, by_a_friend], marked)


def test_ids_must_come_back_as_they_were_given():
    assert wrong_pages(WITH_STRINGS, [2, 3], spell=world.as_number) == [2]
