"""What records on `viewers` do: a row replaces the viewer's, and a tombstone erases all that is stored of them."""

import asyncio
from collections.abc import Sequence

from feedsieve.schemas import BadInputError
from feedsieve.schemas.model.ids import id_in_key
from feedsieve.streams.tables.common.keys import viewer_of_key
from feedsieve.streams.tables.common.mirroring import MirrorRecord, MirrorWriter
from feedsieve.streams.tables.common.offsets import Changes
from feedsieve.streams.tables.viewers.store import UNKNOWN, ViewerTable, ViewerUpdate, row_of


class ViewerWriter(MirrorWriter[ViewerUpdate]):
    table: ViewerTable

    def update_in(self, record: MirrorRecord) -> ViewerUpdate:
        if (user_id := viewer_of_key(record.key)) is None:
            raise BadInputError("the key of a viewers message must be the user id, as text")
        return ViewerUpdate(record.origin, user_id, None if record.is_tombstone else row_of(record.decoded()))

    async def changes_for(self, records: Sequence[tuple[MirrorRecord, ViewerUpdate | None]]) -> Changes:
        updates, erasures = [], []
        for record, update in records:
            if not update and (user_id := viewer_of_key(record.key)) is not None:
                update = ViewerUpdate(record.origin, user_id, UNKNOWN)
            if update and record.is_for(self.table.redis.viewer_bucket(id_in_key(update.user_id))):
                updates.append(update)
                if update.row is None:
                    erasures.append(self.erase(update.user_id, record.origin, record.is_noted))
        await asyncio.gather(*erasures)
        return await self.table.changes_for(updates)
