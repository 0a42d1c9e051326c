"""Writes to the tables as a worker's stages do, with no Kafka."""

import json
from itertools import count

from feedsieve.filters.engine.queries import StoredPosts
from feedsieve.schemas.codec import stored_form
from feedsieve.schemas.columns.columns import Columns
from feedsieve.schemas.wire.fill import RowMap, joined
from feedsieve.schemas.wire.json_records import record_from_json
from feedsieve.schemas.wire.post_rows import content_of, deletion_of
from feedsieve.streams.tables.common.events import EventState
from feedsieve.streams.tables.common.offsets import write_with_offsets
from feedsieve.streams.tables.common.stamps import Origin
from feedsieve.streams.tables.export import document_of, exported_holdings
from feedsieve.streams.tables.posts.store import PostUpdate
from feedsieve.streams.tables.reader import TableReader
from feedsieve.streams.tables.relations.key import Tie
from feedsieve.streams.tables.relations.store import RelationUpdate
from feedsieve.streams.tables.viewers.store import ViewerUpdate, row_of
from feedsieve.streams.timing import now_ms

_OFFSETS = count()


async def update_viewers(tables, *updates):
    for update in updates:
        if update.row is None:
            await tables.erase(update.user_id, update.origin)
    assert await write_with_offsets(tables.redis, "viewers", {}, await tables.viewers.changes_for(updates))


async def update_labels(tables, *updates):
    changes, _ = await tables.labels.changes_for(updates)
    assert await write_with_offsets(tables.redis, "labels", {}, changes)


async def update_relations(tables, user_id, kind, targets, active=True, expires_at_ms=None):
    origin, state = Origin(now_ms(), 0, next(_OFFSETS)), EventState(now_ms(), active, expires_at_ms)
    if not active:
        state = state._replace(event_time_ms=now_ms() + 1)
    for start in range(0, len(targets), 5000):
        updates = [RelationUpdate(origin, Tie(user_id, kind, one), state) for one in targets[start : start + 5000]]
        applied = await tables.relations.changes_for(updates)
        assert await write_with_offsets(tables.redis, "relations", {}, applied.changes)


async def put_viewer(tables, user_id, **features):
    row = row_of(record_from_json("viewer", {"user_features": features}))
    await update_viewers(tables, ViewerUpdate(Origin(now_ms(), 0, next(_OFFSETS)), user_id, row))


def reader_of(tables, **options):
    return TableReader(tables, tables.viewers.settings, "a test reads it", **options)


async def export_of(tables, user_id):
    """The rows by their names."""
    pieces = [piece async for piece in document_of(reader_of(tables), exported_holdings(), user_id)]
    return {name: held["rows"] for name, held in json.loads("".join(pieces))["held"].items()}


async def add_traces(table, now, *traces):
    await table.add([(stored_form("trace", trace), None) for trace in traces], now)


async def erase(tables, user_id):
    await update_viewers(tables, ViewerUpdate(Origin(now_ms(), 0, 0), user_id, None))


async def update_posts(tables, *posts, time_ms=None, partition=0):
    """A post is a record in its JSON shape, or the id of one to delete."""
    updates = []
    for one in posts:
        origin = Origin(time_ms or now_ms(), partition, next(_OFFSETS))
        if isinstance(one, dict):
            updates.append(
                PostUpdate(origin, one["tweet_id"], content_of(tables.posts.codec.encode_document("post", one)[1]))
            )
        else:
            updates.append(PostUpdate(origin, one, deletion_of(one)))
    while not await write_with_offsets(tables.redis, "posts", {}, await tables.posts.changes_for(updates)):
        pass


async def texts_of(tables, *post_ids):
    """Each post's text, or else "deleted", "missing" or "unreadable"."""
    rows = (await tables.answer(None, StoredPosts(list(post_ids), True))).rows
    stored = iter(Columns.of_array(joined([row for row in rows if row], RowMap(), 10**8)[0]).strings())
    return [(next(stored) or "deleted") if row else "unreadable" if row is None else "missing" for row in rows]
