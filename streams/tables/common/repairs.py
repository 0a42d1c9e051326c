"""Makes the last record under a label's or a relation's key the one that stands, since compaction keeps only that.

The record that is written for this is a repair. It names the record that caused it, and takes effect in that place of
the log, so it never beats what a producer wrote in between. A repair that was overtaken so is repaired in its turn.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

from feedsieve.streams.tables.common.events import EventState, Fact
from feedsieve.streams.tables.common.mirroring import MirrorRecord
from feedsieve.streams.tables.common.stamps import time_of


class LastRecord(NamedTuple):
    """A batch's last record about one label or relation."""

    record: MirrorRecord
    state: EventState | None  # None for a tombstone, and for a record that was refused
    right_key: bytes | None  # its key, if that names the label or the relation
    # These two tell of the batch's records since the last tombstone that a producer wrote.
    is_unsettled: bool  # a later reading might judge one otherwise: it has no usable time, or it overtook a repair
    repairs: frozenset[EventState | None]  # what the repairs among them say

    @classmethod
    def after(
        cls, earlier: "LastRecord | None", record: MirrorRecord, state: EventState | None, right_key: bytes | None
    ) -> "LastRecord":
        is_unsettled, repairs = (earlier.is_unsettled, earlier.repairs) if earlier else (False, frozenset())
        if record.origin.role == "repair":
            is_overtaken = bool(earlier and earlier.record.origin.offset > record.origin.offset)
            return cls(record, state, right_key, is_unsettled or is_overtaken, repairs | {state})
        if record.is_tombstone:
            return cls(record, state, right_key, False, frozenset())
        return cls(record, state, right_key, is_unsettled or record.origin.time_ms is None, repairs)

    def needs_repair(self, fact: Fact | None) -> bool:
        record, standing = self.record, fact.state if fact else None
        if record.origin.role == "repair" and not (self.state or record.is_tombstone):
            return False  # it was refused, and so would the next one be
        if self.is_unsettled or self.repairs - {standing}:
            return True
        if fact and fact.stamp[1] == record.origin.partition and fact.stamp[2] > record.offset:
            return False  # a later record is in Redis ahead of the stage
        return bool(standing) and (self.state != standing or not self.right_key)

    async def repair(self, fact: Fact | None, usual_key: bytes, fields: Mapping[str, Any]) -> None:
        """`fields` are those of the record that name the label or the relation."""
        event = {**fields, **fact.state._asdict()} if fact and fact.state else None
        await self.record.write_repair(self.right_key or usual_key, event, time_of(fact.stamp if fact else None))
