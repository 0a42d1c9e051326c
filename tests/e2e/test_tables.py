"""The tables on a real Redis, and the same answers from their in-memory stand-in."""

import random
from unittest import mock

import numpy as np
import pytest

from feedsieve.config import load_settings
from feedsieve.filters.engine.queries import Claim, Served
from feedsieve.schemas import Request, id_hash
from feedsieve.schemas.columns.idsets import in_bitmaps
from feedsieve.streams.codecs import build_codec
from feedsieve.streams.tables.memory import MemoryTables
from feedsieve.streams.tables.redis_tables import RedisTables
from feedsieve.streams.tables.traces.store import TraceTable
from feedsieve.streams.tables.viewers.store import row_of
from tests.support import HOUR, NOW
from tests.tables import add_traces, erase

DAY = 24 * HOUR


def snowflakes(seed, count):
    rng = np.random.default_rng(seed)
    return (NOW - 1288834974657 - rng.integers(0, 2 * DAY, count)) << 22 | rng.integers(0, 2**12, count)


async def is_seen(tables, viewer, ids, at):
    return in_bitmaps(ids, tables.seen.live_bitmaps(await tables.redis.one("GET", tables.seen.key(viewer)), at))


@pytest.mark.parametrize("days", [1, 7])
@pytest.mark.parametrize("count", [100, 10_000, 100_000])
@pytest.mark.tier("test-all")
async def test_the_false_positive_rate_and_the_memory(tables, viewer, count, days):
    impressions = snowflakes(1, count)
    for day, ids in enumerate(np.array_split(impressions, days)):
        await tables.seen.add(viewer, ids, NOW + day * (DAY + 1))
    others = np.setdiff1d(snowflakes(2, 1_000_000), impressions)
    rate = (await is_seen(tables, viewer, others, NOW + 7 * DAY)).mean()
    size = await tables.redis.one("STRLEN", tables.seen.key(viewer))
    print(f"{count:,} impressions over {days} days: {rate:.4%} false positives, {size:,} bytes")
    assert (await is_seen(tables, viewer, impressions, NOW + 7 * DAY)).all()
    assert rate <= 0.005
    assert size <= 600 * days + 7 * count


async def test_a_large_row_is_decoded_once_and_each_request_gets_a_copy(tables, viewer):
    def followed(row):
        return tables.viewers.reply(mock.Mock(user_id=viewer), [None, row]).features["followed_user_ids"]

    names = [f"did:plc:{n:024}" for n in range(10_000)]
    row, changed = (row_of({"user_features": {"followed_user_ids": one}}) for one in (names, [*names[:-1], "new"]))
    codec = tables.viewers.codec
    with mock.patch.object(codec, "decode_stored", wraps=codec.decode_stored) as decode:
        followed(row)[:] = 0
        again = followed(bytes(bytearray(row)))
        assert decode.call_count == 1
    assert again.tolist() == list(map(id_hash, names))
    assert names[-1].encode() in again.encoded
    assert followed(changed)[-1] == id_hash("new")


async def test_generations_expire(tables, viewer):
    old, new = snowflakes(1, 5000), snowflakes(2, 10)
    await tables.seen.add(viewer, old, NOW)
    assert (await is_seen(tables, viewer, old, NOW + 7 * DAY)).all()
    assert not (await is_seen(tables, viewer, old, NOW + 7 * DAY + 1)).any()
    for day in (8, 16):
        await tables.seen.add(viewer, new, NOW + day * DAY)
    assert await tables.redis.one("STRLEN", tables.seen.key(viewer)) < 600
    assert (await is_seen(tables, viewer, new, NOW + 16 * DAY)).all()
    assert 7 * DAY - 60_000 < await tables.redis.one("PTTL", tables.seen.key(viewer)) <= 7 * DAY


def page(viewer, request_id, at=NOW):
    return Request(request_id, viewer, at, True, None, None, None, None, None, {}, sent_at_ms=at)


def claim(ids, originals=None, parents=None, size=20, recheck=True):
    none = [0] * len(ids)
    return Claim(np.array(ids), np.array(originals or none), np.array(parents or none), size, recheck)


async def test_served_ids_last_thirty_minutes_and_number_two_thousand(tables, viewer):
    for number in range(101):
        await tables.answer(page(viewer, f"r{number}"), claim(range(1 + 20 * number, 21 + 20 * number)))
    served = await tables.answer(page(viewer, "next", NOW + 30 * 60_000), Served())
    assert sorted(served) == list(range(21, 2021))
    assert not len(await tables.answer(page(viewer, "next", NOW + 30 * 60_000 + 1), Served()))


async def test_served_in_redis_equals_served_in_memory(tables, viewer, feedsieve_variables):
    settings = load_settings(overrides={"served": {"max_ids": 25}}, environ=feedsieve_variables)
    tables, memory, rng = (
        RedisTables(tables.redis, settings, tables.served.codec),
        MemoryTables(settings),
        random.Random(1),
    )
    for step in range(300):
        asking = page(viewer, f"r{step - rng.choice([0, 0, 1])}")
        columns = [rng.sample(range(1, 60), 8), *([rng.choice([0, 0, rng.randrange(60)]) for _ in range(8)],) * 2]
        wanted = claim(*columns, size=4, recheck=rng.random() < 0.7)
        assert await tables.answer(asking, wanted) == await memory.answer(asking, wanted)
        states = [await one.answer(page(viewer, "other"), Served()) for one in (tables, memory)]
        assert set(states[0]) == set(states[1])


def trace(request_id, user_id=1, size=10_000):
    return {
        "request_id": request_id,
        "attempt": 1,
        "user_id": user_id,
        "stage": "conversation",
        "traced_at_ms": 0,
        "removals": [],
        "authors": [],
        "degraded": [],
        "kept_count": 0,
        "served_ids": bytes(size),
    }


@pytest.fixture
def traces(tables, feedsieve_variables, viewer):
    tables.redis.prefix += f"{viewer}:"
    settings = load_settings(overrides={"traces": {"max_megabytes": 0.1}}, environ=feedsieve_variables)
    return TraceTable(tables.redis, settings, build_codec(settings))


async def test_traces_are_bounded_by_size_and_by_age(traces):
    async def kept():
        return sorted(one[0]["request_id"] for one in await traces.recent(100))

    for number in range(10, 40):
        for _ in range(2):  # a repeat must not be weighed twice
            await add_traces(traces, NOW + number, trace(f"r{number}"))
    assert await kept() == [f"r{number}" for number in range(31, 40)]
    assert await traces.read("r30") == []
    await add_traces(traces, NOW + HOUR + 38, trace("later", size=8))
    assert await kept() == ["later", "r38", "r39"]


async def test_a_batch_of_traces_is_stored_as_one_by_one_would_be(traces, tables):
    batch = [trace(f"r{user}", user_id=user, size=8) | {"stage": stage} for stage in "aba" for user in (1, 2)]
    batch = [one | {"kept_count": count} for count, one in enumerate(batch)]

    async def take_all():
        keys = sorted(await tables.redis.one("KEYS", f"{tables.redis.prefix}*"))
        found = keys, await traces.recent(9), await tables.redis.one("HGETALL", f"{tables.redis.prefix}trace-sizes")
        await tables.redis.one("DEL", *keys)
        return found[0], found[1], dict(zip(found[2][::2], found[2][1::2], strict=True))

    await add_traces(traces, NOW, *batch)
    at_once = await take_all()
    for one in batch:
        await add_traces(traces, NOW, one)
    assert at_once == await take_all()
    assert [[one["kept_count"] for one in of_request] for of_request in at_once[1]] == [[5, 3], [4, 2]]


async def test_a_request_id_cannot_reach_another_viewers_keys(traces, tables):
    await add_traces(traces, NOW, trace("shared", user_id=1))
    victims = sorted(await tables.redis.one("KEYS", f"{tables.redis.prefix}*:1*"))
    before = await tables.redis.call(*(("DUMP", key) for key in victims))
    for request_id in ("shared", "1:shared", "../1:shared", "*", "x\r\nFLUSHALL\r\n", "total"):
        await add_traces(traces, NOW, trace(request_id, user_id=2, size=8))
        await tables.answer(page(2, request_id), claim([5]))
    await erase(tables, 2)
    assert await tables.redis.call(*(("DUMP", key) for key in victims)) == before
    assert [one[0]["user_id"] for one in await traces.recent(9)] == [1]
