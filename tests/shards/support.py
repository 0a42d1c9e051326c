"""Finds ids whose keys are on a given shard, and fills and reads a viewer's tables."""

from itertools import count

import numpy as np
from redis.crc import key_slot

from feedsieve.filters.engine.queries import Claim, ScrollPage, Seen, Served, StoredFeatures, StoredRelations
from feedsieve.schemas import Request
from feedsieve.schemas.wire.json_records import record_from_json
from feedsieve.streams.tables.common.events import EventState
from feedsieve.streams.tables.common.offsets import write_with_offsets
from feedsieve.streams.tables.common.stamps import Origin
from feedsieve.streams.tables.labels.store import LabelUpdate
from feedsieve.streams.tables.relations.key import Tie
from feedsieve.streams.tables.relations.store import RelationUpdate
from feedsieve.streams.tables.viewers.store import ViewerUpdate, row_of
from feedsieve.streams.timing import now_ms
from tests.support import NOW
from tests.tables import add_traces, update_viewers


def slot_of(key):
    return key_slot(key.encode())


def ids_on(cluster, primary, key_of, first=1):
    slots = set(cluster.slots_of(primary))
    return (one for one in count(first) if slot_of(key_of(one)) in slots)


def page(user, request_id="next", cursor=None):
    return Request(request_id, user, NOW, True, None, None, None, None, None, {}, cursor=cursor, sent_at_ms=NOW)


def claim(*tweet_ids):
    none = np.zeros(len(tweet_ids), np.int64)
    return Claim(np.array(tweet_ids), none, none, 20, True)


def trace(user, request_id, size=8):
    names = {"request_id": request_id, "attempt": 1, "user_id": user, "stage": "conversation", "traced_at_ms": now_ms()}
    names |= {"string_ids": None} if isinstance(user, str) else {}
    return names | {"removals": [], "authors": [], "degraded": [], "kept_count": 0, "served_ids": bytes(size)}


def label_on(target, name="deleted"):
    event = {"label": name, "active": True, "event_time_ms": 5, "expires_at_ms": None}
    return LabelUpdate(Origin(NOW, 0, 0), target, name, event)


async def store_history(tables, user, number):
    """Something in each table that no topic can bring back."""
    await tables.seen.add(user, np.array([number]), now_ms())
    assert await tables.answer(page(user, f"{user}-{number}"), claim(number)) == []
    shown = np.array([number])
    await tables.answer(page(user, f"{user}-{number}", cursor=""), ScrollPage(shown, shown, 50))


async def store_everything(tables, user):
    await store_history(tables, user, 7)
    await add_traces(tables.traces, now_ms(), trace(user, f"of-{user}"))
    source, row = Origin(now_ms(), 0, 0), row_of(record_from_json("viewer", {"user_features": {"muted_user_ids": [8]}}))
    await update_viewers(tables, ViewerUpdate(source, user, row))
    follows = RelationUpdate(source, Tie(user, "follows", 9), EventState(5, True, None))
    assert await write_with_offsets(
        tables.redis, "relations", {}, (await tables.relations.changes_for([follows])).changes
    )


async def history_of(tables, user, numbers):
    """Those of the numbers that are seen, and those that are served."""
    (seen, served), numbers = await tables.answer_together(page(user), [Seen(), Served()]), np.array(numbers)
    return numbers[seen(numbers)].tolist(), sorted(served.tolist())


async def assert_has_everything(tables, user):
    row, relations = await tables.answer_together(page(user), [StoredFeatures(), StoredRelations()])
    assert row.features["muted_user_ids"].tolist() == [8]
    assert relations.ids["followed_user_ids"].tolist() == [9]
    assert await history_of(tables, user, [6, 7]) == ([7], [7])
    assert [one[0]["request_id"] for one in await tables.traces.of_viewer(user, 5)] == [f"of-{user}"]


def keys_in(cluster):
    return [key.decode() for primary in cluster.primaries() for key in primary.ask("KEYS", "*")]
