"""What records on `viewers` do: a row replaces the viewer's, and a tombstone erases all that is stored of them."""

import asyncio
from collections.abc import Sequence

from feedsieve.schemas import BadInputError
from feedsieve.schemas.codec import Codec
from feedsieve.schemas.model.ids import id_in_key
from feedsieve.streams.kafka.interface import Record
from feedsieve.streams.mirrors.consumer import Batch
from feedsieve.streams.mirrors.records import TableRecords, source_of
from feedsieve.streams.mirrors.relation_eraser import RelationEraser
from feedsieve.streams.tables.keys import viewer_of_key
from feedsieve.streams.tables.offsets import Changes
from feedsieve.streams.tables.redis_tables import RedisTables
from feedsieve.streams.tables.stamps import Source
from feedsieve.streams.tables.viewers import UNKNOWN, ViewerUpdate, row_of


class ViewerWriter:
    def __init__(self, tables: RedisTables, records: TableRecords, codec: Codec, relations: RelationEraser) -> None:
        self._tables = tables
        self._records = records
        self._codec = codec
        self._relations = relations

    async def prepare(self, batches: Sequence[Batch]) -> Changes:
        updates, erasures = [], []
        for batch in batches:
            for record, update in await self._records.read(batch, self._update):
                if not update and (user_id := viewer_of_key(record.key)) is not None:
                    update = ViewerUpdate(source_of(batch, record), user_id, UNKNOWN)
                if update and batch.is_for(self._tables.redis.viewer_bucket(id_in_key(update.user_id)), record):
                    updates.append(update)
                    if update.row is None:
                        erasures.append((update, record.offset >= batch.noted_from))
        await asyncio.gather(*(self._erase(*one) for one in erasures))
        return await self._tables.viewers.changes_for(updates)

    async def _erase(self, tombstone: ViewerUpdate, is_due: bool) -> None:
        erased_at_ms = await self._tables.erase_history(tombstone.user_id, tombstone.source, is_due)
        if is_due:
            await self._relations.begin(tombstone.user_id, erased_at_ms)

    def _update(self, source: Source, record: Record, _: bool) -> ViewerUpdate:
        if (user_id := viewer_of_key(record.key)) is None:
            raise BadInputError("the key of a viewers message must be the user id, as text")
        row = None if record.value is None else row_of(self._codec.decode("viewer", record.value))
        return ViewerUpdate(source, user_id, row)
