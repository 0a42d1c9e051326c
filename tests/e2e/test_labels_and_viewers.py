import json

import pytest
from aiokafka.admin import AIOKafkaAdminClient, NewPartitions

from feedsieve.schemas import BadInputError
from feedsieve.streams.kafka.connection import client_options, connected
from feedsieve.streams.timing import now_ms
from tests.e2e.topics import records, wait_for
from tests.support import eventually, ids, post, request

pytestmark = pytest.mark.usefixtures("worker")


def label(target_id, name="spam", target="post", **fields):
    return {"target": target, "target_id": target_id, "label": name, **fields}


async def feed_becomes(client, wanted, *posts, **fields):
    async def check():
        return ids(await client.request(request(*posts, **fields))) == wanted

    await eventually(check)


async def test_a_label_can_be_given_and_taken_back(client):
    await client.send_label(label(1, event_time_ms=10))
    await client.send_label(label(102, "author_suspended", "author"))
    await feed_becomes(client, [3], 1, 2, 3, post(4, quoted_tweet_id=1))
    await client.send_label(label(1, active=False, event_time_ms=20))
    await feed_becomes(client, [1, 3, 4], 1, 2, 3, post(4, quoted_tweet_id=1))


async def test_a_label_expires(client):
    await client.send_label(label(11, expires_at_ms=now_ms() + 2500))
    await feed_becomes(client, [], 11)
    await feed_becomes(client, [11], 11)


async def test_a_late_event_cannot_undo_a_newer_one_even_after_compaction(client, session):
    for event in (label(21, event_time_ms=20), label(21, active=False, event_time_ms=10)):
        await client.send_label(event)
    last = (await wait_for(session, "labels", "post:21:spam", count=3))[-1]
    assert (last["active"], last["event_time_ms"]) == (True, 20)
    assert ids(await client.request(request(21))) == []


async def test_a_label_under_a_wrong_key_counts_and_is_written_again_under_the_right_one(client, session):
    await session.publisher.send("labels", b"31", json.dumps(label("31")).encode())
    await wait_for(session, "labels", "post:31:spam")
    assert ids(await client.request(request(31))) == []
    await session.publisher.send("labels", b"post:31:spam", None)
    await feed_becomes(client, [31], 31)
    assert len(await records(session, "labels", "post:31:spam")) == 2


async def test_a_bad_event_cannot_replace_a_label_by_compaction(client, session):
    await client.send_label(label(35))
    await session.publisher.send("labels", b"post:35:spam", json.dumps(label(35, expires_at_ms=1790000000)).encode())

    async def is_written_again():
        return (found := await records(session, "labels", "post:35:spam"))[2:] and found

    first, _, last = await eventually(is_written_again)
    assert last.value == first.value


async def test_a_viewer_with_only_a_bad_row_is_unknown(client, session, tables, viewer):
    await session.publisher.send("viewers", b"%d" % viewer, b'{"blocked_users_ids": [1]}')
    await eventually(lambda: tables.redis.one("EXISTS", tables.viewers.key(viewer)))
    feed = await client.request(request(36, user_id=viewer))
    readers = ["feed_rules", "ineligible_subscription", "muted_keyword", "author_socialgraph", "vf"]
    assert (ids(feed), feed["degraded"]) == ([], readers)
    await client.put_viewer(viewer, {})
    await feed_becomes(client, [36], 36, user_id=viewer)


async def test_the_client_refuses_features_past_a_limit(client, viewer):
    with pytest.raises(BadInputError, match="muted_words"):
        await client.put_viewer(viewer, {"muted_keywords": ["a"] * 1001})


async def test_a_reader_finds_partitions_that_were_added_later(session, feedsieve_settings):
    async with connected(AIOKafkaAdminClient(**client_options(feedsieve_settings)), feedsieve_settings) as admin:
        await admin.create_partitions({f"{feedsieve_settings.kafka.topic_prefix}dead-letters": NewPartitions(3)})

    async def partitions_read():
        await records(session, "dead-letters")
        return session.partitions["dead-letters"] == [0, 1, 2]

    await eventually(partitions_read)


async def test_stored_features_fill_in_what_a_request_leaves_out(client, viewer):
    posts = [post(41, text="cats"), 42, 43]
    await client.put_viewer(viewer, {"muted_keywords": ["cats"], "blocked_user_ids": [142]})
    await feed_becomes(client, [43], *posts, user_id=viewer)
    own = await client.request(request(*posts, user_id=viewer, user_features={"muted_keywords": []}))
    stranger = await client.request(request(*posts, user_id=viewer + 1))
    assert ids(own) == [41, 43]
    assert (ids(stranger), stranger["degraded"]) == ([41, 42, 43], [])


async def test_stored_features_reach_the_stages_after_scoring(client, viewer):
    await client.put_viewer(viewer, {"followed_user_ids": [151], "sensitive_media": "show"})
    await feed_becomes(client, [51], post(51, labels=["nsfw"]), post(52, labels=["nsfw"]), user_id=viewer)


async def test_a_tombstone_erases_all_that_redis_holds_on_a_viewer(client, tables, viewer):
    async def keys_of(user_id):
        keys = await tables.redis.one("KEYS", f"{tables.redis.prefix}*{user_id}*")
        return sorted(key.decode().removeprefix(tables.redis.prefix).split(":")[0] for key in keys)

    async def has_everything(user_id):
        traces = await tables.traces.read(f"of-{user_id}")
        return len(traces) == 3 and await keys_of(user_id) == everything

    everything = ["seen", "served", "trace", "trace-viewer", "traces-of", "viewer", "viewer-stamp"]
    for user_id in (viewer, viewer + 1):
        await client.put_viewer(user_id, {"muted_keywords": ["x"]})
        await client.send_impressions(user_id, [99])
        await client.request(request(61, user_id=user_id, request_id=f"of-{user_id}"))
        await eventually(lambda: has_everything(user_id))  # noqa: B023

    await client.erase_viewer(viewer)

    async def is_erased():
        return await keys_of(viewer) == []

    await eventually(is_erased)
    members = await tables.redis.call(
        ("ZRANGE", f"{tables.redis.prefix}trace-index", 0, -1), ("HKEYS", f"{tables.redis.prefix}trace-sizes")
    )
    assert str(viewer) not in repr(members)
    assert await keys_of(viewer + 1) == everything


@pytest.mark.parametrize(
    ("fields", "error"),
    [
        ({"label": ""}, "label: must not be empty"),
        ({"event_time_ms": 1_790_000_000}, "event_time_ms: 1790000000 looks like seconds"),
        ({"expires_at_ms": 1_790_000_000}, "expires_at_ms: 1790000000 looks like seconds"),
    ],
)
async def test_the_sender_of_a_label_that_a_worker_would_refuse_is_told(client, feedsieve_pipeline, fields, error):
    label = {"target": "post", "target_id": 1, "label": "deleted", **fields}
    with pytest.raises(BadInputError, match=error):
        await client.send_label(label)
    with pytest.raises(BadInputError, match=error):
        feedsieve_pipeline.add_label(label)


async def test_so_is_the_sender_of_too_many_impressions(client, feedsieve_pipeline):
    with pytest.raises(BadInputError, match="list_ids"):
        await client.send_impressions(1, range(200_001))
    with pytest.raises(BadInputError, match="list_ids"):
        feedsieve_pipeline.add_impressions(1, range(200_001))
