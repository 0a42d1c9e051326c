"""Relations on their topic and in Redis."""

import json
import random
import signal

import numpy as np
import pytest

from feedsieve.schemas import id_hash
from feedsieve.schemas.model.ids import id_in_key
from feedsieve.streams.tables.common.events import EventState
from feedsieve.streams.tables.common.offsets import write_with_offsets
from feedsieve.streams.tables.common.stamps import Origin
from feedsieve.streams.tables.relations.key import Tie
from feedsieve.streams.tables.relations.related import Related
from feedsieve.streams.tables.relations.store import RelationUpdate
from feedsieve.streams.timing import now_ms
from tests.e2e.topics import records, wait_for
from tests.support import NOW, eventually, ids, post, request
from tests.tables import erase

pytestmark = pytest.mark.usefixtures("worker")


@pytest.fixture(scope="module")
def worker_variables():
    return {"FEEDSIEVE_RELATIONS_ENABLED": "true"}


async def until_feed(client, user_id, expected, *posts):
    async def is_so():
        feed = await client.request(request(*posts or (1, 2), user_id=user_id))
        return (ids(feed), feed["degraded"]) == (expected, [])

    await eventually(is_so)


async def standing(session, user_id):
    """What compaction would leave of a user's records."""
    last = {(one.partition, one.key): one.value for one in await records(session, "relations")}
    return {key: value for (_, key), value in last.items() if value and key.startswith(f"{user_id}:".encode())}


async def keys_of(tables, user_id):
    return await tables.redis.one("KEYS", f"{tables.redis.prefix}relat*{id_in_key(user_id)}*")


async def test_a_block_works_both_ways_until_it_is_undone_or_deleted(client, session, viewer):
    block, theirs = {"user_id": viewer, "kind": "blocks", "target": 101}, post(1, author_id=viewer)
    await client.send_relation(block)
    await until_feed(client, viewer, [2])
    await until_feed(client, 101, [2], theirs, 2)
    await client.send_relation(block | {"active": False})
    await until_feed(client, viewer, [1, 2])
    await client.send_relation(block)
    await until_feed(client, viewer, [2])
    await session.publisher.send("relations", f"{viewer}:blocks:101".encode(), None)
    await until_feed(client, viewer, [1, 2])
    await until_feed(client, 101, [1, 2], theirs, 2)


@pytest.mark.parametrize("last", ["late", "bad"])
async def test_what_stands_is_made_the_last_record_under_its_key(client, session, viewer, last):
    block, key = {"user_id": viewer, "kind": "blocks", "target": 101, "event_time_ms": NOW}, f"{viewer}:blocks:101"
    await client.send_relation(block)
    value = json.dumps(block | ({"active": False, "event_time_ms": NOW - 1} if last == "late" else {"active": "no"}))
    await session.publisher.send("relations", key.encode(), value.encode())
    await eventually(lambda: has_three(session, key))
    assert session.codec.decode("relation", (await standing(session, viewer))[key.encode()])["active"]
    await until_feed(client, viewer, [2])
    if last == "bad":
        letters = [session.codec.decode("dead_letter", one.value) for one in await records(session, "dead-letters")]
        assert [one["error"] for one in letters if one["key"] == key.encode()] == [
            "active: expected true or false, found a string"
        ]


async def test_under_connects_key_a_block_is_not_copied_and_its_delete_counts(client, session, viewer):
    key, block = json.dumps(f"{viewer}:blocks:101").encode(), {"user_id": viewer, "kind": "blocks", "target": 101}
    await session.publisher.send("relations", key, json.dumps(block).encode())
    await until_feed(client, viewer, [2])
    await session.publisher.send("relations", key, None)
    await until_feed(client, viewer, [1, 2])
    assert not await standing(session, viewer)


async def has_three(session, key):
    return len(await records(session, "relations", key)) == 3


async def test_a_lost_table_degrades_feeds_and_is_rebuilt(client, tables, viewer, worker):
    await client.send_relation({"user_id": viewer, "kind": "mutes_word", "target": "2"})
    await until_feed(client, viewer, [1])
    keys = await tables.redis.one("KEYS", f"{tables.redis.prefix}*relat*")
    await tables.redis.one("DEL", *keys)
    for _ in range(20):
        feed = await client.request(request(1, 2, user_id=viewer))
        assert ids(feed) == [1] or (ids(feed) == [] and feed["degraded"])
    await until_feed(client, viewer, [1])


async def test_erasure_leaves_nothing_of_theirs_in_redis_or_on_the_topic(client, session, tables, viewer):
    me, other, sent_at = f"did:plc:{viewer}", viewer + 1, now_ms()
    await client.send_relation({"user_id": me, "kind": "blocks", "target": other})
    for partition in (0, 1):  # whatever the producer's partitioner
        value = json.dumps({"user_id": me, "kind": "mutes_word", "target": f"{partition + 1}"}).encode()
        await session.publisher.send(
            "relations", f"{me}:mutes_word:{partition + 1}".encode(), value, partition=partition
        )
    await until_feed(client, me, [])
    await client.erase_viewer(me)
    await until_feed(client, me, [1, 2])

    late = json.dumps({"user_id": me, "kind": "mutes", "target": 101}).encode()
    await session.publisher.send("relations", f"{me}:mutes:101".encode(), late, timestamp_ms=sent_at)

    async def is_gone():
        return not (await standing(session, me) or await keys_of(tables, me) or await keys_of(tables, other))

    await eventually(is_gone)


async def test_erasure_spares_others_blocks_and_what_was_sent_after_it(client, session, viewer):
    await client.send_relation({"user_id": 101, "kind": "blocks", "target": viewer})
    await client.erase_viewer(viewer)
    erased_at = (await records(session, "viewers", str(viewer)))[0].timestamp
    await eventually(lambda: now_ms() > erased_at)
    await client.send_relation({"user_id": viewer, "kind": "mutes", "target": 102})
    # The erasure's own tombstone for that key, overtaken.
    key = f"{viewer}:mutes:102"
    await session.publisher.send("relations", key.encode(), None, [("feedsieve-erased-at", b"%d" % erased_at)])
    await eventually(lambda: has_three(session, key))
    assert await standing(session, viewer)
    await until_feed(client, viewer, [3], 1, 2, 3)


async def test_debeziums_tombstone_for_a_row_whose_columns_it_lacks_is_a_dead_letter(session):
    key = b'{"user_id":0,"target":0,"kind":"blocks"}'
    await session.publisher.send("relations", key, None)

    async def errors():
        letters = [session.codec.decode("dead_letter", one.value) for one in await records(session, "dead-letters")]
        return [one["error"] for one in letters if one["key"] == key]

    assert "REPLICA IDENTITY FULL" in (await eventually(errors))[0]


async def test_a_tombstone_with_another_key_is_a_dead_letter(session):
    sent = await session.publisher.send("relations", b"row-17", None)
    topic = session.settings.kafka.topic_prefix + "relations"
    (letter,) = await wait_for(session, "dead-letters", f"{topic}-{sent.partition}-{sent.offset}")
    assert letter["error"] == "the key of a relations tombstone must be user_id:kind:target"


async def test_batches_in_any_order_and_repeated_give_each_newest_event(tables, viewer):
    chance, targets = random.Random(1), [*range(1, 40), *(f"u{n}" for n in range(40))]
    updates = [
        RelationUpdate(
            Origin(NOW + n, n % 3, n),
            Tie(viewer, "follows", chance.choice(targets)),
            EventState(NOW + chance.randrange(10**9), chance.random() < 0.6, chance.choice([None, NOW, NOW + 1])),
        )
        for n in range(600)
    ]
    newest = {one.tie.target: one.state for one in sorted(updates, key=lambda one: one.state.event_time_ms)}
    twice = chance.sample(updates * 2, 1200)
    for at in range(0, 1200, 50):
        changes = (await tables.relations.changes_for(twice[at : at + 50])).changes
        assert await write_with_offsets(tables.redis, "relations", {}, changes)
    related = Related.unpack(await tables.redis.one("GET", f"{tables.redis.prefix}related:{{{viewer}}}"))
    expected = [id_hash(target) for target, one in newest.items() if one.active and one.expires_at_ms != NOW]
    assert sorted(related.at(NOW).ids["followed_user_ids"]) == sorted(expected)


async def test_two_writers_of_one_user_do_not_undo_each_other(tables, viewer):
    updates = [RelationUpdate(Origin(NOW, 0, n), Tie(viewer, "mutes", n), EventState(NOW, True, None)) for n in (1, 2)]
    first, second = [(await tables.relations.changes_for([one])).changes for one in updates]
    assert await write_with_offsets(tables.redis, "relations", {}, first)
    assert not await write_with_offsets(tables.redis, "relations", {}, second)


async def test_erasure_while_redis_lacks_the_relations_still_clears_the_topic(client, session, tables, viewer, worker):
    await client.send_relation({"user_id": viewer, "kind": "blocks", "target": 101})
    await until_feed(client, viewer, [2])
    worker.send_signal(signal.SIGSTOP)
    try:
        await tables.redis.one("DEL", *await tables.redis.one("KEYS", f"{tables.redis.prefix}*relat*"))
        await erase(tables, viewer)
    finally:
        worker.send_signal(signal.SIGCONT)

    async def is_gone():
        return not await standing(session, viewer)

    await eventually(is_gone)


async def test_an_erasure_that_is_applied_again_spares_what_came_since(tables, viewer):
    async def has_seen():
        return await tables.redis.one("EXISTS", tables.seen.key(viewer))

    first = Origin(now_ms() - 1000, 0, 5)
    await tables.erase(viewer, first)
    await tables.seen.add(viewer, np.array([1]), now_ms())
    await tables.erase(viewer, first)
    assert await has_seen()
    await tables.erase(viewer, first._replace(offset=6))
    assert not await has_seen()
