"""What records on `relations` do to their table."""

import asyncio
from collections.abc import Sequence

from feedsieve.schemas import BadInputError, Id
from feedsieve.schemas.model.ids import id_in_key
from feedsieve.streams.kafka.headers import ERASED_AT, time_in
from feedsieve.streams.kafka.interface import Record
from feedsieve.streams.mirrors.consumer import Batch
from feedsieve.streams.mirrors.records import UNREADABLE_ROW, TableRecords
from feedsieve.streams.mirrors.relation_eraser import erasing
from feedsieve.streams.redis.buckets import Bucket
from feedsieve.streams.tables.events import state_of
from feedsieve.streams.tables.offsets import Changes
from feedsieve.streams.tables.redis_tables import RedisTables
from feedsieve.streams.tables.relation_keys import Tie, relation_key, tie_of, tie_of_key
from feedsieve.streams.tables.relations import RelationUpdate, sides_of
from feedsieve.streams.tables.stamps import Source, time_of
from feedsieve.streams.timing import is_ahead


class RelationWriter:
    def __init__(self, tables: RedisTables, records: TableRecords) -> None:
        self._tables = tables
        self._records = records

    async def prepare(self, batches: Sequence[Batch]) -> Changes:
        """As for labels, the last record under each key is made to be the one that stands."""
        updates: list[RelationUpdate] = []
        last: dict[Tie, tuple[RelationUpdate | None, Batch, Record]] = {}
        for batch in batches:
            for record, update in await self._records.read(batch, self._update):
                if not (tie := update.tie if update else tie_of_key(record.key)):
                    continue
                others = tuple(user for user, _ in sides_of(tie) if not batch.is_for(self._bucket(user), record))
                if update:
                    updates.append(update._replace(passed_over=others) if others else update)
                if tie.user_id not in others:
                    last[tie] = update, batch, record

        changes, facts, erased_at_ms = await self._tables.relations.changes_for(updates, list(last))
        sends = []
        for tie, (update, batch, record) in last.items():
            fact, key = (
                facts.get(tie),
                record.key if record.key and tie_of_key(record.key) == tie else relation_key(tie),
            )
            if tie in facts and not fact and update and update.state and tie.user_id in erased_at_ms:
                # Also for a record that is read again: the erasure may have come while Redis lacked it.
                options = erasing(erased_at_ms[tie.user_id], batch.partition)
                sends.append(self._records.write_again(batch, record, key, None, **options))
            elif record.offset < batch.new_from:
                continue
            elif tie not in facts:
                sends.append(self._records.give_up(batch, record, UNREADABLE_ROW))
            elif fact and fact.state:
                is_last = fact.stamp[1] != batch.partition or fact.stamp[2] <= record.offset
                if is_last and not (update and update.state == fact.state and record.key == key):
                    event = {**tie._asdict(), "target": str(tie.target), **fact.state._asdict()}
                    # With its own time, so that an erasure which is on its way still covers it.
                    sent_at = max(time_of(fact.stamp), 1)
                    sends.append(self._records.write_again(batch, record, key, event, timestamp_ms=sent_at))
        await asyncio.gather(*sends)
        return changes

    def _bucket(self, user_id: Id) -> Bucket:
        return self._tables.redis.viewer_bucket(id_in_key(user_id))

    def _update(self, source: Source, record: Record, is_new: bool) -> RelationUpdate:
        if record.value is None:
            if not (tie := tie_of_key(record.key)):
                raise BadInputError("the key of a relations tombstone must be user_id:kind:target")
            erased_at_ms = time_in(dict(record.headers).get(ERASED_AT))
            return RelationUpdate(source, tie, None, None if is_ahead(erased_at_ms or 0) else erased_at_ms)
        event = self._records.event_in(source, record, is_new)
        return RelationUpdate(source, tie_of(event), state_of(event))
