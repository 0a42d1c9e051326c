"""Writes to the tables as a worker's stages do, with no Kafka."""

from feedsieve.schemas.codec import stored_form
from feedsieve.streams.tables.common.offsets import write_with_offsets
from feedsieve.streams.tables.common.stamps import Origin
from feedsieve.streams.tables.viewers.store import ViewerUpdate
from feedsieve.streams.timing import now_ms


async def update_viewers(tables, *updates):
    for update in updates:
        if update.row is None:
            await tables.erase(update.user_id, update.origin)
    assert await write_with_offsets(tables.redis, "viewers", {}, await tables.viewers.changes_for(updates))


async def update_labels(tables, *updates):
    changes, _ = await tables.labels.changes_for(updates)
    assert await write_with_offsets(tables.redis, "labels", {}, changes)


async def add_traces(table, now, *traces):
    await table.add([(stored_form("trace", trace), None) for trace in traces], now)


async def erase(tables, user_id):
    await update_viewers(tables, ViewerUpdate(Origin(now_ms(), 0, 0), user_id, None))
