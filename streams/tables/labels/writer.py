"""What records on `labels` do to their table."""

import asyncio
from collections.abc import Sequence

from feedsieve.filters.engine.queries import Target
from feedsieve.schemas import BadInputError
from feedsieve.schemas.model.records import Label
from feedsieve.streams.tables.common.events import event_in, state_of
from feedsieve.streams.tables.common.mirroring import MirrorRecord, MirrorWriter
from feedsieve.streams.tables.common.offsets import Changes
from feedsieve.streams.tables.labels.key import label_key, label_of_key
from feedsieve.streams.tables.labels.store import LabelTable, LabelUpdate, standing_event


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
        """Compaction keeps a key's last record, even a late or a bad one. So the right one is then written again."""
        updates: list[LabelUpdate] = []
        # For each label, the last record about it, that record's event, and its key if that names the label.
        last: dict[tuple[Target, str], tuple[MirrorRecord, Label | None, bytes | None]] = {}
        for record, update in records:
            keyed = label_of_key(record.key) if record.is_new or not update else None
            named = (update.target, update.label) if update else keyed
            if named and record.is_for(self.table.bucket(named[0])):
                if update:
                    updates.append(update)
                if record.is_new:
                    last[named] = record, update.event if update else None, record.key if keyed == named else None

        changes, rows = await self.table.changes_for(updates, [target for target, _ in last])
        sends = []
        for (target, label), (record, event, key) in last.items():
            if target not in rows:
                sends.append(record.give_up_on_row())
            elif not (key and event and rows[target].get(label) == state_of(event)) and (
                standing := standing_event(rows[target], target, label)
            ):
                sends.append(record.write_again(key or label_key(standing), standing))
        await asyncio.gather(*sends)
        return changes
