"""A time ahead of the clock is refused, and one that an earlier release stored holds off nothing."""

import json

import pytest
from msgspec import msgpack

from feedsieve.schemas.model.records import pack_ids
from feedsieve.streams.tables.common.erasures import erasure_key
from feedsieve.streams.timing import now_ms
from tests.e2e.topics import records, wait_for
from tests.support import HOUR, eventually, ids, post, request
from tests.web import call, posted


@pytest.fixture(scope="module")
def worker_variables():
    return {f"FEEDSIEVE_{name}_ENABLED": "true" for name in ("API", "RELATIONS", "VIEWERS")}


def hiding(topic, viewer):
    """An event that hides the post of `is_shown`, and its key."""
    if topic == "labels":
        return {"target": "post", "target_id": viewer, "label": "child_safety"}, f"post:{viewer}:child_safety"
    return {"user_id": viewer, "kind": "mutes", "target": 101}, f"{viewer}:mutes:101"


async def is_shown(worker, viewer):
    return bool(ids(await posted(worker, "feed", request(post(viewer, author_id=101), user_id=viewer))))


@pytest.mark.parametrize("topic", ["labels", "relations"])
async def test_an_undo_from_the_future_is_refused_over_http_and_on_the_topic(worker, session, viewer, topic):
    event, key = hiding(topic, viewer)
    await posted(worker, topic, event)
    undo = event | {"active": False, "event_time_ms": now_ms() + HOUR}
    status, answer = await call(worker, "POST", topic, undo)
    sent = await session.publisher.send(topic, key.encode(), json.dumps(undo).encode())
    name = f"{session.settings.kafka.topic_prefix}{topic}-{sent.partition}-{sent.offset}"
    (letter,) = await wait_for(session, "dead-letters", name)
    assert status == 400
    assert all("event_time_ms" in one["error"] and "ahead of the clock" in one["error"] for one in (answer, letter))
    assert not await is_shown(worker, viewer)


@pytest.mark.parametrize("topic", ["labels", "relations"])
@pytest.mark.parametrize("stamp_ahead", [-HOUR, HOUR])
async def test_a_stored_undo_from_the_future_loses_to_the_next_event(worker, tables, viewer, topic, stamp_ahead):
    redis, stamp, state = tables.redis, [now_ms() + stamp_ahead, 9, 0], [now_ms() + 1000 * HOUR, False, None]
    row = {"": [{"child_safety": stamp}, False, None], "child_safety": state}
    await redis.call(
        ("SET", f"{redis.prefix}labels:post:{viewer}", json.dumps(row)),
        ("HSET", f"{redis.prefix}relations:{{{viewer}}}", "mutes:101", msgpack.encode([stamp, state])),
        ("SET", f"{redis.prefix}related:{{{viewer}}}", msgpack.encode([1, 1, {}, []])),
    )
    await posted(worker, topic, hiding(topic, viewer)[0])
    assert not await is_shown(worker, viewer)


async def test_stamps_from_the_future_hold_off_no_row_no_block_and_no_erasure(worker, tables, viewer):
    redis, ahead = tables.redis, now_ms() + HOUR
    for key in (f"{redis.prefix}viewer-stamp:{viewer}", erasure_key(redis, viewer)):
        await redis.one("SET", key, f"{ahead}:9:0")
    await posted(worker, "relations", hiding("relations", viewer)[0])
    assert not await is_shown(worker, viewer)
    assert (await call(worker, "PUT", f"viewers/{viewer}", {"muted_user_ids": [101]}))[0] == 204
    assert (await call(worker, "GET", f"viewers/{viewer}"))[0] == 200

    await redis.call(
        ("SET", f"{redis.prefix}viewer-stamp:{viewer}", f"{ahead}:9:0"),
        (
            "HSET",
            f"{redis.prefix}relations:{{{viewer}}}",
            "mutes:101",
            msgpack.encode([[ahead, 0, 0], [5, True, None]]),
        ),
        ("SET", f"{redis.prefix}related:{{{viewer}}}", msgpack.encode([9, 1, {"mutes": pack_ids([101])}, []])),
    )
    assert (await call(worker, "DELETE", f"viewers/{viewer}"))[0] == 204
    assert await is_shown(worker, viewer)
    assert int((await redis.one("GET", erasure_key(redis, viewer))).split(b":")[0]) <= now_ms()


async def test_a_record_that_kafka_dates_ahead_holds_off_no_later_one(worker, session, viewer):
    event, key = hiding("relations", viewer)
    undo = json.dumps(event | {"active": False}).encode()
    await session.publisher.send("relations", key.encode(), undo, timestamp_ms=now_ms() + HOUR // 2)
    await wait_for(session, "relations", key, 2)
    await posted(worker, "relations", event)
    assert not await is_shown(worker, viewer)


async def test_a_rebuild_keeps_a_block_from_the_future_that_an_earlier_release_took(worker, session, tables, viewer):
    event, key = hiding("relations", viewer)
    await session.publisher.send(
        "relations", key.encode(), json.dumps(event | {"event_time_ms": now_ms() + HOUR}).encode()
    )

    async def is_handled():
        return any(key.encode() in one.value for one in await records(session, "dead-letters"))

    async def is_hidden_by_a_rebuild():
        return await tables.redis.one("HEXISTS", f"{tables.redis.prefix}relations:{{{viewer}}}", "mutes:101")

    await eventually(is_handled)
    await tables.redis.one("DEL", f"{tables.redis.prefix}offsets:relations")
    await eventually(is_hidden_by_a_rebuild)
    await posted(worker, "relations", event | {"active": False})
    await eventually(lambda: is_shown(worker, viewer))
