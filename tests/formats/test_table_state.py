"""What the tables store beside their rows, and what a commit says, byte for byte."""

import json

from msgspec import msgpack

from feedsieve.streams.agents.commit_note import CommitNote
from feedsieve.streams.kafka.interface import Commit
from feedsieve.streams.tables.common.events import EventState
from feedsieve.streams.tables.common.offsets import Changes, Place, unpack_places, write_with_offsets
from feedsieve.streams.tables.common.stamps import Origin
from feedsieve.streams.tables.labels.store import LabelUpdate
from feedsieve.streams.tables.relations.key import Tie
from feedsieve.streams.tables.relations.store import RelationUpdate
from feedsieve.streams.tables.viewers.store import ViewerUpdate
from tests.support import NOW
from tests.tables import update_labels, update_viewers

OFFSETS = bytes(25) + b"0123456789abcdef" + bytes.fromhex("0201000000000000 01")
NOTE = '{"version":1,"reach":40,"tries":{"9":2},"gaps":3,"counted_to":12}'


async def test_offsets_move_together_with_their_rows_or_not_at_all(tables):
    redis, place = tables.redis, Place(b"0123456789abcdef", 258, True)
    row = f"{redis.prefix}row"

    async def write(old, expected):
        is_done = await write_with_offsets(
            redis, "labels", {1: (old, place)}, Changes({row: expected}, [("SET", row, 1)])
        )
        return is_done, *await redis.one("MGET", f"{redis.prefix}offsets:labels", row)

    assert await write(place, None) == await write(Place(), b"other") == (False, None, None)
    assert await write(Place(), None) == (True, OFFSETS, b"1")
    assert unpack_places(OFFSETS) == {0: Place(), 1: place}


async def test_a_labels_stamp_looks_like_an_inactive_label_to_version_0_1(tables):
    event = {"label": "spam", "active": True, "event_time_ms": 5, "expires_at_ms": None}
    await update_labels(tables, LabelUpdate(Origin(NOW, 1, 2), ("post", 5), "spam", event))
    key = f"{tables.redis.prefix}labels:post:5"
    assert json.loads(await tables.redis.one("GET", key)) == {
        "": [{"spam": [NOW, 1, 2]}, False, None],
        "spam": [5, True, None],
    }
    assert await tables.redis.one("PTTL", key) == -1
    await update_labels(tables, LabelUpdate(Origin(NOW, 1, 3), ("post", 5), "spam", None))
    assert await tables.redis.one("PTTL", key) > 0
    await update_labels(tables, LabelUpdate(Origin(NOW, 1, 4), ("post", 5), "spam", event))
    assert await tables.redis.one("PTTL", key) == -1


async def test_a_viewers_stamp_and_erasure(tables):
    await update_viewers(tables, ViewerUpdate(Origin(NOW, 1, 2), 9, None), ViewerUpdate(Origin(NOW, 1, 3), 9, b"row"))
    keys = [
        tables.redis.prefix + key for key in ("erased:xc71c3e57d858543b15064b65d8c7e8c8", "viewer-stamp:9", "viewer:9")
    ]
    assert await tables.redis.one("MGET", *keys) == [b"1790000000000:1:2:1", b"1790000000000:1:3", b"row"]
    assert await tables.redis.one("PTTL", keys[0]) > 8 * 86_400_000


async def test_both_sides_of_a_block_and_a_timed_word(tables):
    updates = [
        RelationUpdate(Origin(NOW, 1, 2), Tie(9, "blocks", 7), EventState(5, True, None)),
        RelationUpdate(Origin(NOW, 1, 3), Tie(9, "mutes_word", "tea"), EventState(6, True, 8)),
    ]
    applied = await tables.relations.changes_for(updates)
    assert await write_with_offsets(tables.redis, "relations", {}, applied.changes)

    async def stored(user):
        facts, related = (f"{tables.redis.prefix}{kind}:{{{user}}}" for kind in ("relations", "related"))
        fields, packed = await tables.redis.call(("HGETALL", facts), ("GET", related))
        return dict(zip(fields[::2], map(msgpack.decode, fields[1::2]), strict=True)), msgpack.decode(packed)

    block, word = [[NOW, 1, 2], [5, True, None]], [[NOW, 1, 3], [6, True, 8]]
    assert await stored(9) == (
        {b"blocks:7": block, b"mutes_word:tea": word},
        [1, 2, {"blocks": bytes([7, *bytes(7)])}, [["mutes_word", "tea", 8]]],
    )
    assert await stored(7) == ({b"blocked_by:9": block}, [1, 1, {"blocked_by": bytes([9, *bytes(7)])}, []])


def test_a_commits_note():
    assert CommitNote.of(Commit(8, NOTE)) == CommitNote(40, {9: 2}, 3, 12)
    assert CommitNote(40, {9: 2}, 3, 12).text() == NOTE
    assert [CommitNote.of(Commit(8, text)) for text in ("", "[]", "reset by hand")] == [CommitNote()] * 3
