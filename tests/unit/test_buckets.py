"""Where keys go on a cluster, which is a stored format, and how buckets that have parted ways are read."""

from time import monotonic

import pytest
from redis.crc import key_slot

from feedsieve.config import SettingsError
from feedsieve.config.redis_url import parse_redis_url
from feedsieve.streams.agents.mirrors.bucket_places import BucketMove, BucketPlaces
from feedsieve.streams.agents.mirrors.reading_turns import ReadingTurns
from feedsieve.streams.kafka.interface import Run
from feedsieve.streams.redis.buckets import digest_of, tag_of_target, tag_of_viewer, tags_of
from feedsieve.streams.tables.common.freshness import Freshness, Sighting
from feedsieve.streams.tables.common.offsets import Place
from tests.support import settings_with

TOPIC = b"0123456789abcdef"


def test_the_tags_are_those_of_format_version_1():
    assert [tag_of_viewer(digest_of(user)) for user in ("9", "42")] == ["{282}", "{670}"]
    assert [tag_of_target(target) for target in ("5", "42")] == ["{0}", "{10}"]
    viewers, targets = ([key_slot(tag.encode()) for tag in tags_of(family)] for family in ("viewers", "targets"))
    assert [slot // 64 for slot in viewers] == list(range(256))
    assert [slot // 256 for slot in targets] == list(range(64))
    assert (sum(viewers), sum(targets)) == (2096546, 523936)
    assert not set(viewers) & set(targets)


def at(offset, is_whole=True):
    return Place(TOPIC, offset, is_whole)


def test_a_run_moves_only_the_buckets_that_lack_nothing_before_it():
    progress = BucketPlaces()
    progress.see({"empty": at(0, False), "behind": at(10), "away": at(10), "within": at(15), "ahead": at(30)})
    assert sorted(progress.moves(Run(0, 10, 20, []), 30, {"away"}), key=lambda step: step.start) == [
        BucketMove({"empty"}, 0, at(0, False)),
        BucketMove({"behind"}, 10, at(20)),
        BucketMove({"within"}, 15, at(20)),
        BucketMove({"ahead"}, 30, at(30)),
    ]


def test_a_bucket_keeps_what_it_has_passed_until_redis_says_something_new():
    progress = BucketPlaces()
    progress.see({"a": at(10), "b": at(10)})
    progress.put({"a", "b"}, at(20))
    progress.see({"a": at(10), "b": at(5)})
    assert (progress.offsets({"b"}), progress.offsets({"a"})) == ({20}, {5})


def test_a_rebuild_gives_way_to_the_buckets_that_are_nearly_fresh():
    turns, offsets = ReadingTurns(patience_seconds=5), {0: {0, 900, 1000}, 1: {0, 500}, 2: {70}}
    assert turns.next_to_read(offsets, {0: 1001, 1: 500, 2: 80}, now=100) == {0: 1000, 1: 500, 2: 70}
    assert turns.next_to_read(offsets, {0: 1000, 1: 500, 2: 80}, now=100) == {0: 900, 1: 500, 2: 70}
    assert turns.next_to_read(offsets, {0: 900, 1: 500, 2: 80}, now=100) == {0: 0, 1: 0, 2: 70}


def test_a_rebuild_that_has_waited_long_gets_one_batch():
    turns, ends = ReadingTurns(patience_seconds=5), {0: 2000}
    assert turns.next_to_read({0: {0, 900}}, ends, now=100) == {0: 900}
    assert turns.next_to_read({0: {0, 950}}, ends, now=104) == {0: 950}
    assert turns.next_to_read({0: {0, 990}}, ends, now=106) == {0: 0}
    assert turns.next_to_read({0: {0, 990}}, ends, now=107) == {0: 0}
    assert turns.next_to_read({0: {40, 990}}, ends, now=108) == {0: 990}


def test_a_writer_aims_at_a_later_end_than_readers_ask_for():
    freshness = Freshness("labels", max_lag_seconds=500)
    for end, age in enumerate((600, 400, 300, 100, 0)):
        freshness.note(Sighting(monotonic() - age, TOPIC, {0: end}))
    assert (freshness.soon_due().ends, freshness.due().ends) == ({0: 3}, {0: 1})


@pytest.mark.parametrize(
    ("url", "parts"),
    [
        ("redis://a/2", ([("a", 6379)], None, "redis://a/2")),
        ("redis://u:p,q@a:1,[::1]:2", ([("a", 1), ("::1", 2)], None, "redis://u:p,q@a:1")),
        ("rediss+sentinel://:p@a,b:2/my%20app/3?x=y", ([("a", 26379), ("b", 2)], "my app", "rediss://:p@a/3?x=y")),
        ("unix:///run/redis.sock?db=1", ([], None, "unix:///run/redis.sock?db=1")),
    ],
)
def test_a_redis_url(url, parts):
    assert parse_redis_url(url) == parts


@pytest.mark.parametrize(
    ("redis", "problem"),
    [
        ({"url": "redis+sentinel://:hush@a:1"}, "expected the primary's name"),
        ({"url": "redis://:hush@a:1,"}, "expected a URL"),
        ({"sentinel_password": "hush"}, "sentinel_password needs"),
    ],
)
def test_a_wrong_redis_url(redis, problem):
    with pytest.raises(SettingsError, match=problem) as raised:
        settings_with(redis=redis)
    assert "hush" not in str(raised.value)
