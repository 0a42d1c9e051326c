"""What records on `relations` do to their table."""

import asyncio
from collections.abc import Sequence

from feedsieve.schemas import BadInputError, Id
from feedsieve.schemas.model.ids import id_in_key
from feedsieve.streams.tables.common.events import event_in, state_of
from feedsieve.streams.tables.common.mirroring import MirrorRecord, MirrorWriter, Sending
from feedsieve.streams.tables.common.offsets import Changes
from feedsieve.streams.tables.common.stamps import time_of
from feedsieve.streams.tables.relations.eraser import RelationEraser
from feedsieve.streams.tables.relations.key import Tie, relation_key, tie_of, tie_of_key
from feedsieve.streams.tables.relations.store import RelationTable, RelationUpdate, sides_of


class RelationWriter(MirrorWriter[RelationUpdate]):
    table: RelationTable

    def update_in(self, record: MirrorRecord) -> RelationUpdate:
        if record.is_tombstone:
            if not (tie := tie_of_key(record.key)):
                raise BadInputError("the key of a relations tombstone must be user_id:kind:target")
            return RelationUpdate(record.origin, tie, None, record.erased_at_ms())
        event = event_in(record)
        return RelationUpdate(record.origin, tie_of(event), state_of(event))

    async def changes_for(self, records: Sequence[tuple[MirrorRecord, RelationUpdate | None]]) -> Changes:
        """As for labels, the last record under each key is made to be the one that stands."""
        updates: list[RelationUpdate] = []
        last: dict[Tie, tuple[MirrorRecord, RelationUpdate | None]] = {}
        bucket_of = self.table.redis.viewer_bucket
        for record, update in records:
            if tie := update.tie if update else tie_of_key(record.key):
                others = tuple(user for user, _ in sides_of(tie) if not record.is_for(bucket_of(id_in_key(user))))
                if update:
                    updates.append(update._replace(passed_over=others) if others else update)
                if tie.user_id not in others:
                    last[tie] = record, update

        changes, facts, erased_at_ms = await self.table.changes_for(updates, list(last))
        sends = []
        for tie, (record, update) in last.items():
            fact, (_, partition, offset) = facts.get(tie), record.origin
            key = record.key if record.key and tie_of_key(record.key) == tie else relation_key(tie)
            if tie in facts and not fact and update and update.state and tie.user_id in erased_at_ms:
                # Also for a record that is read again: the erasure may have come while Redis lacked it.
                sends.append(record.write_again(key, None, Sending(None, partition, erased_at_ms[tie.user_id])))
            elif not record.is_new:
                continue
            elif tie not in facts:
                sends.append(record.give_up_on_row())
            elif fact and fact.state:
                is_last = fact.stamp[1] != partition or fact.stamp[2] <= offset
                if is_last and not (update and update.state == fact.state and record.key == key):
                    event = {**tie._asdict(), "target": str(tie.target), **fact.state._asdict()}
                    # With its own time, so that an erasure which is on its way still covers it.
                    sends.append(record.write_again(key, event, Sending(timestamp_ms=max(time_of(fact.stamp), 1))))
        await asyncio.gather(*sends)
        return changes

    async def finish_erasures(self) -> None:
        await RelationEraser(self.table, self.topic).run()

    async def until_erased(self, user_id: Id) -> None:
        await RelationEraser(self.table, self.topic).finish(user_id)
