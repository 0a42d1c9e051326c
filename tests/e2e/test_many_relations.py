"""Users with very many relations, and erasure with relations switched off. The worker here has them off."""

import random

import pytest

from feedsieve.config import load_settings
from feedsieve.streams.kafka.session import open_session
from feedsieve.streams.tables.common.events import EventState
from feedsieve.streams.tables.common.offsets import write_with_offsets
from feedsieve.streams.tables.common.stamps import Origin
from feedsieve.streams.tables.relations.key import Tie
from feedsieve.streams.tables.relations.related import FEATURE_OF, Related
from feedsieve.streams.tables.relations.store import RelationUpdate
from tests.e2e.topics import records
from tests.support import NOW, eventually
from tests.web import call


@pytest.fixture(scope="module")
def worker_variables():
    return {"FEEDSIEVE_API_ENABLED": "true"}


def update(user_id, kind, target, time=0, active=True, expiry=None):
    return RelationUpdate(Origin(NOW + time, 0, 0), Tie(user_id, kind, target), EventState(NOW + time, active, expiry))


async def write(tables, updates):
    changes = (await tables.relations.changes_for(updates)).changes
    assert await write_with_offsets(tables.redis, "relations", {}, changes)


async def related_of(tables, user_id):
    return Related.unpack(await tables.redis.one("GET", f"{tables.redis.prefix}related:{{{user_id}}}"))


async def count_of(tables, user_id):
    return await tables.redis.one("HLEN", f"{tables.redis.prefix}relations:{{{user_id}}}")


@pytest.mark.parametrize("event", [{}, {"expiry": NOW * 2}, {"active": False}])
async def test_one_more_block_of_a_famous_account_moves_no_more_bytes(tables, viewer, event, monkeypatch):
    send, moved, costs = tables.redis._server.send, [], []

    async def counting(commands):
        replies = await send(commands)
        moved.append(len(repr(commands)) + len(repr(replies)))
        return replies

    monkeypatch.setattr(tables.redis._server, "send", counting)
    for first, last in ((1, 400), (400, 4000)):
        await write(tables, [update(viewer + n, "blocks", viewer) for n in range(first, last)])
        moved.clear()
        await write(tables, [update(viewer + (last - 1 if "active" in event else -last), "blocks", viewer, 1, **event)])
        costs.append(sum(moved))
    assert costs[1] < 1.2 * costs[0]


async def test_edits_in_place_leave_what_the_events_say(tables, viewer):
    chance, kinds = random.Random(3), ["follows", "mutes", "subscribes"]
    standing = {("follows", n): None for n in range(1, 400)}
    await write(tables, [update(viewer, *name) for name in standing])
    known = set(standing)
    for time in range(1, 400):
        updates = []
        for name in {(chance.choice(kinds), chance.choice([1, 256, 2**16, chance.randrange(1, 40)])) for _ in range(3)}:
            active, expiry = chance.random() < 0.6, chance.choice([None, None, NOW + 1, NOW + 300])
            updates.append(update(viewer, *name, time, active, expiry))
            standing.pop(name, None)
            standing |= {name: expiry} if active else {}
            known.add(name)
        await write(tables, updates)
        related = await related_of(tables, viewer)
        found = [(field, one) for field, own in related.at(NOW + 5).ids.items() for one in own.tolist()]
        live = [(FEATURE_OF[kind], one) for (kind, one), expiry in standing.items() if expiry != NOW + 1]
        assert (sorted(found), related.fact_count, related.revision) == (sorted(live), len(known), time + 1)


async def test_two_writers_of_a_large_user_do_not_undo_each_other(tables, viewer):
    await write(tables, [update(viewer, "follows", n) for n in range(1, 400)])
    first, second = [(await tables.relations.changes_for([update(viewer, "follows", n)])).changes for n in (500, 501)]
    assert await write_with_offsets(tables.redis, "relations", {}, first)
    assert not await write_with_offsets(tables.redis, "relations", {}, second)


async def test_words_are_stored_oldest_first(tables, viewer):
    for word, time in (("c", 3), ("a", 1), ("d", 4), ("b", 2), ("a", 5)):
        await write(tables, [update(viewer, "mutes_word", word, time)])
    assert (await related_of(tables, viewer)).at(NOW).words == ["b", "c", "d", "a"]


async def test_erasure_removes_relations_while_they_are_off_with_or_without_their_topic(
    worker, tables, viewer, feedsieve_variables
):
    async def erase():
        await write(tables, [update(viewer, "blocks", viewer + n) for n in range(1, 1500)])
        assert (await call(worker, "DELETE", f"viewers/{viewer}"))[0] == 204
        assert [await count_of(tables, viewer + n) for n in (0, 1, 1499)] == [0, 0, 0]

    await erase()
    viewer += 10_000
    async with open_session(
        load_settings(environ=feedsieve_variables | {"FEEDSIEVE_RELATIONS_ENABLED": "1"})
    ) as session:
        await erase()
        assert len({one.key for one in await records(session, "relations") if one.value is None}) == 1499


async def test_the_viewers_table_goes_on_beside_an_erasure_which_outlives_its_worker(worker, client, tables, viewer):
    await write(tables, [update(viewer, "follows", n) for n in range(1, 50)])
    hold = f"{tables.redis.prefix}erasing:{viewer}"
    await tables.redis.one("SET", hold, 1)  # as if another worker were at it
    await client.erase_viewer(viewer)
    await client.put_viewer(viewer, {"muted_user_ids": [1]})
    await eventually(lambda: tables.redis.one("EXISTS", f"{tables.redis.prefix}viewer:{viewer}"))
    assert await count_of(tables, viewer) == 49
    await tables.redis.one("DEL", hold)

    async def is_done():
        return not await count_of(tables, viewer) and not await tables.redis.one(
            "EXISTS", f"{tables.redis.prefix}erasing"
        )

    await eventually(is_done)
