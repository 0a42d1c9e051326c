"""What records on `relations` do to their table."""

import asyncio
from collections.abc import Sequence

from feedsieve.schemas import BadInputError, Id
from feedsieve.schemas.model.ids import id_in_key
from feedsieve.streams.tables.common.events import event_in, state_of
from feedsieve.streams.tables.common.mirroring import MirrorRecord, MirrorWriter, Sending
from feedsieve.streams.tables.common.offsets import Changes
from feedsieve.streams.tables.common.repairs import LastRecord
from feedsieve.streams.tables.relations.eraser import RelationEraser
from feedsieve.streams.tables.relations.key import Tie, relation_key, tie_of, tie_of_key
from feedsieve.streams.tables.relations.store import RelationTable, RelationUpdate, sides_of


class RelationWriter(MirrorWriter[RelationUpdate]):
    table: RelationTable

    def update_in(self, record: MirrorRecord) -> RelationUpdate:
        if record.is_tombstone:
            if not (tie := tie_of_key(record.key)):
                raise BadInputError("the key of a relations tombstone must be user_id:kind:target")
            if tie.user_id == tie.target == 0 and (record.key or b"").startswith(b"{"):
                # Debezium writes 0 for a column that PostgreSQL has left out of a deleted row.
                raise BadInputError("the tombstone's key names nobody; give the source table REPLICA IDENTITY FULL")
            return RelationUpdate(record.origin, tie, None, record.erased_at_ms())
        event = event_in(record)
        return RelationUpdate(record.origin, tie_of(event), state_of(event))

    async def changes_for(self, records: Sequence[tuple[MirrorRecord, RelationUpdate | None]]) -> Changes:
        updates: list[RelationUpdate] = []
        last: dict[Tie, LastRecord] = {}
        bucket_of = self.table.redis.viewer_bucket
        for record, update in records:
            if tie := update.tie if update else tie_of_key(record.key):
                others = tuple(user for user, _ in sides_of(tie) if not record.is_for(bucket_of(id_in_key(user))))
                if update:
                    updates.append(update._replace(passed_over=others) if others else update)
                if tie.user_id not in others:
                    key = record.key if tie_of_key(record.key) == tie else None
                    last[tie] = LastRecord.after(last.get(tie), record, update.state if update else None, key)

        changes, facts, erased_at_ms = await self.table.changes_for(updates, list(last))
        sends = []
        for tie, one in last.items():
            fact, record = facts.get(tie), one.record
            if tie in facts and not fact and one.state and tie.user_id in erased_at_ms:
                # Also for a record that is read again: the erasure may have come while Redis lacked it.
                sending = Sending(None, record.origin.partition, erased_at_ms[tie.user_id])
                sends.append(record.write_again(one.right_key or relation_key(tie), None, sending))
            elif not record.is_new:
                continue
            elif tie not in facts:
                sends.append(record.give_up_on_row())
            elif one.needs_repair(fact):
                sends.append(one.repair(fact, relation_key(tie), {**tie._asdict(), "target": str(tie.target)}))
        await asyncio.gather(*sends)
        return changes

    async def finish_erasures(self) -> None:
        await RelationEraser(self.table, self.topic).run()

    async def until_erased(self, user_id: Id) -> None:
        await RelationEraser(self.table, self.topic).finish(user_id)
        # A block that the eraser could not find may still apply from its target's bucket.
        await self.table.read_unless_lost(user_id)
