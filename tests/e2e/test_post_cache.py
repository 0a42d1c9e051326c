"""The posts table in a real Redis, and the caches of two workers in front of it."""

import asyncio
import contextlib
import random
import tracemalloc
from time import monotonic

import pytest

from feedsieve.config import load_settings
from feedsieve.filters.engine.queries import StoredPosts
from feedsieve.schemas.wire.post_rows import NO_ROW, RowState, deletion_of, head_of
from feedsieve.streams.codecs import build_codec
from feedsieve.streams.redis.connection import Redis
from feedsieve.streams.tables.common.freshness import Freshness, Sighting
from feedsieve.streams.tables.common.offsets import Place, write_with_offsets
from feedsieve.streams.tables.common.stamps import Origin
from feedsieve.streams.tables.posts import edit_log, reader
from feedsieve.streams.tables.posts.store import PostUpdate
from feedsieve.streams.tables.redis_tables import RedisTables
from feedsieve.streams.timing import now_ms
from tests.support import HOUR, own_topics, post
from tests.tables import texts_of, update_posts

TOPIC_ID = b"t" * 16


@pytest.fixture
def feedsieve_variables(feedsieve_services):
    return feedsieve_services.variables() | own_topics()


@pytest.fixture
async def other_worker(feedsieve_variables):
    async with contextlib.AsyncExitStack() as stack:

        async def open_tables(**posts):
            settings = load_settings(environ=feedsieve_variables, overrides={"posts": posts})
            return RedisTables(await stack.enter_async_context(Redis(settings)), settings, build_codec(settings))

        yield open_tables


@pytest.fixture
def short_log(monkeypatch):
    monkeypatch.setattr(edit_log, "_ALL_BYTES", 1000)
    monkeypatch.setattr(edit_log, "_LEAST_BYTES", 1000)


async def test_the_next_read_on_any_worker_sees_a_write(tables, other_worker):
    other, named = await other_worker(), post(3) | {"tweet_id": "a\nb"}
    await update_posts(tables, post(1), post(2), named)
    for _ in range(2):
        assert await texts_of(other, 1, 2, "a\nb", 4) == ["post 1", "post 2", "post 3", "missing"]
    assert other.posts.cache.counts["hit"] == 4
    await update_posts(tables, post(1, text="edited"), "a\nb", post(4))
    assert await texts_of(other, 1, 2, "a\nb", 4) == ["edited", "post 2", "deleted", "post 4"]
    assert other.posts.cache.times_emptied == 0


async def test_a_cut_of_the_log_empties_only_a_cache_that_was_left_behind(tables, other_worker, short_log):
    busy, idle = await other_worker(), await other_worker()
    await update_posts(tables, post(1), post(2))
    assert await texts_of(idle, 1, 2) == ["post 1", "post 2"]
    await update_posts(tables, 2)
    for number in range(100):
        await update_posts(tables, post(1, text=f"edit {number}"))
        assert await texts_of(busy, 1) == [f"edit {number}"]
    assert await tables.redis.one("STRLEN", f"{tables.redis.prefix}post-edits") < 1100
    assert await texts_of(idle, 1, 2) == ["edit 99", "deleted"]
    assert (busy.posts.cache.times_emptied, idle.posts.cache.times_emptied) == (0, 1)


async def test_a_log_that_went_back_and_grew_to_the_same_length_is_noticed(tables, other_worker):
    """As after a failover to a replica that lacked the last write."""
    other, log = await other_worker(), f"{tables.redis.prefix}post-edits"
    await update_posts(tables, post(1), post(2))
    before = await tables.redis.one("GET", log)
    await update_posts(tables, post(1, text="edited"))
    assert await texts_of(other, 1, 2) == ["edited", "post 2"]
    await tables.redis.one("SET", log, before)
    await update_posts(tables, 2)
    assert await texts_of(other, 1, 2) == ["edited", "deleted"]


@pytest.mark.parametrize("seed", range(10))
async def test_no_read_is_older_than_the_writes_before_it(tables, other_worker, short_log, seed):
    """The replies of the reads that are in flight together are held back, and so handled in any order."""
    rng, other, done = random.Random(seed), await other_worker(cache_megabytes=0.004), dict.fromkeys(range(1, 13), 0)
    attempt = other.redis.attempt

    async def held_back(commands):
        replies = await attempt(commands)
        await asyncio.sleep(rng.choice([0, 0, 0.001, 0.004]))
        return replies

    async def write(own):
        for version in range(1, 120):
            some = rng.sample(own, rng.randint(1, 2))
            await update_posts(tables, *(post(one, text=str(version)) for one in some))
            done.update(dict.fromkeys(some, version))

    async def read():
        while not writing.done():
            wanted = {one: done[one] for one in rng.sample(list(done), 4)}
            texts = await texts_of(other, *wanted)
            assert all(int(text) >= least for text, least in zip(texts, wanted.values(), strict=True)), (texts, wanted)

    other.redis.attempt = held_back
    await update_posts(tables, *(post(one, text="0") for one in done))
    writing = asyncio.gather(write(range(1, 7)), write(range(7, 13)))
    await asyncio.gather(writing, *(read() for _ in range(5)))
    assert other.posts.cache.counts["hit"] > 20


async def caught_up(tables, *updates):
    """Writes as the posts stage does, which leaves the table at the offset that `expect_one_record` asks for."""
    moves = {0: (Place(), Place(TOPIC_ID, 1, True))}
    assert await write_with_offsets(tables.redis, "posts", moves, await tables.posts.changes_for(updates))


def expect_one_record(tables):
    tables.posts.freshness = Freshness("posts", 600)
    tables.posts.freshness.note(Sighting(monotonic(), TOPIC_ID, {0: 1}))


async def test_a_table_that_catches_up_during_a_read_makes_no_cached_post_fresh(tables, other_worker):
    """Redis may run another client's script between two commands of one round trip."""
    other = await other_worker()
    await update_posts(tables, post(1))
    assert await texts_of(other, 1) == ["post 1"]
    expect_one_record(other)
    attempt = other.redis.attempt

    async def with_a_deletion_in_between(commands):
        other.redis.attempt, first = attempt, await attempt(commands[:1])
        await caught_up(tables, PostUpdate(Origin(now_ms() + 1, 1, 0), 1, deletion_of(1)))
        return first + await attempt(commands[1:])

    other.redis.attempt = with_a_deletion_in_between
    reply = await other.answer(None, StoredPosts([1], True))
    assert reply.staleness or head_of(reply.rows[0]).state == RowState.DELETED


async def test_a_named_post_stays_unread_for_as_long_as_the_table_lacks_rows(tables):
    await update_posts(tables, post(1, quoted_tweet_id=2))
    expect_one_record(tables)

    async def rows_of_named():
        await tables.answer(None, StoredPosts([1], True))
        return (await tables.answer(None, StoredPosts([2], False))).rows

    assert [await rows_of_named(), await rows_of_named()] == [[None], [None]]
    await caught_up(tables)
    assert await rows_of_named() == [NO_ROW]


async def test_the_later_record_stands_whatever_its_partition(tables):
    now = now_ms()
    await update_posts(tables, 1, post(2, text="new"), time_ms=now, partition=1)
    await update_posts(tables, post(1), post(2), time_ms=now - 1, partition=0)
    assert await texts_of(tables, 1, 2) == ["deleted", "new"]
    await update_posts(tables, post(1), time_ms=now - 5, partition=1)
    assert await texts_of(tables, 1) == ["post 1"]


async def test_a_row_expires_by_its_records_time_also_in_a_cache(tables, monkeypatch):
    now = now_ms()
    await update_posts(tables, post(1), 2, post(3), time_ms=now - 167 * HOUR)
    await update_posts(tables, post(3, text="long ago"), time_ms=now - 169 * HOUR)
    assert await texts_of(tables, 1, 2, 3) == ["post 1", "deleted", "missing"]
    assert HOUR - 60_000 < await tables.redis.one("PTTL", f"{tables.redis.prefix}post:2") <= HOUR
    monkeypatch.setattr(reader, "now_ms", lambda: now + HOUR)
    assert await texts_of(tables, 1, 2) == ["missing", "missing"]


async def test_a_foreign_value_spoils_only_its_own_post_until_that_is_written(tables):
    await update_posts(tables, post(2))
    await tables.redis.one("SET", f"{tables.redis.prefix}post:1", b"not a row" * 9)
    assert await texts_of(tables, 1, 2) == ["unreadable", "post 2"]
    assert (await tables.answer(None, StoredPosts([1], True))).staleness
    await update_posts(tables, post(1))
    assert await texts_of(tables, 1) == ["post 1"]


async def test_memory_stays_bounded_with_ten_times_more_posts_than_fit(tables, other_worker):
    other, batches = (
        await other_worker(cache_megabytes=1),
        [range(at, at + 250) for at in range(2**60, 2**60 + 30_000, 250)],
    )
    for batch in batches:
        await update_posts(tables, *(post(one, text="a" * 200) for one in batch))
    tracemalloc.start()
    try:
        for batch in batches:
            assert set(await texts_of(other, *batch)) == {"a" * 200}
        held, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert 0.4e6 < held < 1.2e6 and peak < 2e6
    assert await texts_of(other, batches[-1][0], batches[0][0]) and other.posts.cache.counts["hit"] == 1
