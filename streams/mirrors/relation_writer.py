"""What records on `relations` do to their table, and how a user's relations are erased from both."""

import asyncio
from collections.abc import Sequence
from typing import Any

from feedsieve.schemas import BadInputError, Id
from feedsieve.schemas.model.ids import id_in_key
from feedsieve.streams.errors import UnavailableError
from feedsieve.streams.kafka.headers import ERASED_AT, time_in
from feedsieve.streams.kafka.interface import Record
from feedsieve.streams.kafka.publisher import Publisher, RefusedError
from feedsieve.streams.mirrors.consumer import Batch
from feedsieve.streams.mirrors.records import UNREADABLE_ROW, TableRecords
from feedsieve.streams.redis.buckets import Bucket
from feedsieve.streams.redis.shards import ShardError
from feedsieve.streams.tables.events import state_of
from feedsieve.streams.tables.offsets import Changes, write_with_offsets
from feedsieve.streams.tables.redis_tables import RedisTables
from feedsieve.streams.tables.relation_keys import Tie, relation_key, tie_of, tie_of_key
from feedsieve.streams.tables.relations import Fact, RelationUpdate, sides_of
from feedsieve.streams.tables.stamps import Source

_ERASED_AT_ONCE = 2000


class RelationWriter:
    def __init__(self, tables: RedisTables, records: TableRecords, publisher: Publisher) -> None:
        self._tables = tables
        self._records = records
        self._publisher = publisher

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
            fact, key = facts.get(tie), relation_key(tie)
            if tie in facts and not fact and update and update.state and tie.user_id in erased_at_ms:
                # Also for a record that is read again: the erasure may have come while Redis lacked it.
                options = _erasing(erased_at_ms[tie.user_id], batch.partition)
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
                    sent_at = max(fact.stamp[0], 1)
                    sends.append(self._records.write_again(batch, record, key, event, timestamp_ms=sent_at))
        await asyncio.gather(*sends)
        return changes

    async def erase(self, user_id: Id, erased_at_ms: int) -> None:
        """The topic first, so that what an interruption leaves is still found in Redis."""
        facts = await self._tables.relations.own_facts(user_id)
        due = [(tie, fact) for tie, fact in facts.items() if fact.stamp[0] <= erased_at_ms]
        for at in range(0, len(due), _ERASED_AT_ONCE):
            some = due[at : at + _ERASED_AT_ONCE]
            await asyncio.gather(*(self._send_erasure(tie, fact, erased_at_ms) for tie, fact in some))
            updates = [RelationUpdate(Source(*fact.stamp), tie, None, erased_at_ms) for tie, fact in some]
            try:
                await self._write(updates)
            except ShardError:
                # The shard of someone whom they block learns of it from the topic.
                others = [(one.tie.target,) if one.tie.target != user_id else () for one in updates]
                await self._write([one._replace(passed_over=own) for one, own in zip(updates, others, strict=True)])

    async def _write(self, updates: Sequence[RelationUpdate]) -> None:
        while True:
            changes = (await self._tables.relations.changes_for(updates)).changes
            if await write_with_offsets(self._tables.redis, "relations", {}, changes):
                return

    def _bucket(self, user_id: Id) -> Bucket:
        return self._tables.redis.viewer_bucket(id_in_key(user_id))

    async def _send_erasure(self, tie: Tie, fact: Fact, erased_at_ms: int) -> None:
        try:
            await self._publisher.send("relations", relation_key(tie), None, **_erasing(erased_at_ms, fact.stamp[1]))
        except RefusedError as error:
            raise UnavailableError(f"cannot erase a viewer's relations: {error}") from None

    def _update(self, source: Source, record: Record) -> RelationUpdate:
        if record.value is None:
            if not (tie := tie_of_key(record.key)):
                raise BadInputError("the key of a relations tombstone must be user_id:kind:target")
            return RelationUpdate(source, tie, None, time_in(dict(record.headers).get(ERASED_AT)))
        event = self._records.event_in(source, record)
        return RelationUpdate(source, tie_of(event), state_of(event))


def _erasing(erased_at_ms: int, partition: int) -> dict[str, Any]:
    """In the relation's own partition, since its producer's partitioner may not be ours."""
    return {"headers": [(ERASED_AT, b"%d" % erased_at_ms)], "partition": partition}
