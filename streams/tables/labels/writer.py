"""What records on `labels` do to their table."""

import asyncio
from collections.abc import Sequence
from typing import Any

from feedsieve.filters.engine.queries import Target
from feedsieve.schemas import BadInputError
from feedsieve.streams.tables.common.events import event_in, state_of
from feedsieve.streams.tables.common.mirroring import MirrorRecord, MirrorWriter
from feedsieve.streams.tables.common.offsets import Changes
from feedsieve.streams.tables.common.repairs import LastRecord
from feedsieve.streams.tables.labels.key import label_key, label_of_key
from feedsieve.streams.tables.labels.store import LabelTable, LabelUpdate, fact_in


class LabelWriter(MirrorWriter[LabelUpdate]):
    table: LabelTable

    def update_in(self, record: MirrorRecord) -> LabelUpdate:
        if record.is_tombstone:
            if not (named := label_of_key(record.key)):
                raise BadInputError("the key of a labels tombstone must be target:target_id:label")
            return LabelUpdate(record.origin, *named, None)
        event = event_in(record)
        return LabelUpdate(record.origin, (event["target"], event["target_id"]), event["label"], event)

    async def changes_for(self, records: Sequence[tuple[MirrorRecord, LabelUpdate | None]]) -> Changes:
        updates: list[LabelUpdate] = []
        last: dict[tuple[Target, str], LastRecord] = {}
        for record, update in records:
            keyed = label_of_key(record.key) if record.is_new or not update else None
            named = (update.target, update.label) if update else keyed
            if named and record.is_for(self.table.bucket(named[0])):
                if update:
                    updates.append(update)
                if record.is_new:
                    state = state_of(update.event) if update and update.event else None
                    key = record.key if keyed == named else None
                    last[named] = LastRecord.after(last.get(named), record, state, key)

        changes, rows = await self.table.changes_for(updates, [target for target, _ in last])
        sends = []
        for (target, label), one in last.items():
            if target not in rows:
                sends.append(one.record.give_up_on_row())
            elif one.needs_repair(fact := fact_in(rows[target], label)):
                fields: Any = {"target": target[0], "target_id": target[1], "label": label}
                sends.append(one.repair(fact, label_key(fields), fields))
        await asyncio.gather(*sends)
        return changes
