"""What records on `labels` do to their table."""

import asyncio
from collections.abc import Sequence

from feedsieve.filters.engine.queries import Target
from feedsieve.schemas import BadInputError
from feedsieve.schemas.model.records import Label
from feedsieve.streams.kafka.interface import Record
from feedsieve.streams.mirrors.consumer import Batch
from feedsieve.streams.mirrors.records import UNREADABLE_ROW, TableRecords
from feedsieve.streams.tables.events import state_of
from feedsieve.streams.tables.label_keys import label_key, label_of_key
from feedsieve.streams.tables.labels import LabelTable, LabelUpdate, standing_event
from feedsieve.streams.tables.offsets import Changes
from feedsieve.streams.tables.stamps import Source


class LabelWriter:
    def __init__(self, table: LabelTable, records: TableRecords) -> None:
        self._table = table
        self._records = records

    async def prepare(self, batches: Sequence[Batch]) -> Changes:
        """Compaction keeps a key's last record, even a late or a bad one. So the right one is then written again."""
        updates: list[LabelUpdate] = []
        # For each label, the event that is now last under its key, and the record that put it there.
        last: dict[tuple[Target, str], tuple[Label | None, Batch, Record]] = {}
        for batch in batches:
            for record, update in await self._records.read(batch, self._update):
                named = (update.target, update.label) if update else label_of_key(record.key)
                if not named or not batch.is_for(self._table.bucket(named[0]), record):
                    continue
                if update:
                    updates.append(update)
                if record.offset >= batch.new_from:
                    event = update.event if update else None
                    last[named] = event if event and label_of_key(record.key) == named else None, batch, record

        changes, rows = await self._table.changes_for(updates, [target for target, _ in last])
        sends = []
        for (target, label), (event, batch, record) in last.items():
            if target not in rows:
                sends.append(self._records.give_up(batch, record, UNREADABLE_ROW))
            elif not (event and rows[target].get(label) == state_of(event)) and (
                standing := standing_event(rows[target], target, label)
            ):
                key = record.key if record.key and label_of_key(record.key) == (target, label) else label_key(standing)
                sends.append(self._records.write_again(batch, record, key, standing))
        await asyncio.gather(*sends)
        return changes

    def _update(self, source: Source, record: Record, is_new: bool) -> LabelUpdate:
        if record.value is None:
            if not (named := label_of_key(record.key)):
                raise BadInputError("the key of a labels tombstone must be target:target_id:label")
            return LabelUpdate(source, *named, None)
        event = self._records.event_in(source, record, is_new)
        return LabelUpdate(source, (event["target"], event["target_id"]), event["label"], event)
