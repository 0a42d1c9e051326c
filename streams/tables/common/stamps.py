"""Which of two records of one key came later, when producers have put them in different partitions."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

from feedsieve.streams.timing import is_ahead

# Longer than Kafka keeps a tombstone in our topics, so that one also beats an older row that is read after it.
TOMBSTONE_KEEP_MS = 9 * 86_400_000


class Origin(NamedTuple):
    """Where a record takes effect, and when it was sent.

    A time that is not usable is None at the first reading, which counts as the latest. At any other it is 0,
    unless a commit says when the first was.
    """

    time_ms: int | None
    partition: int
    offset: int
    # A preview is applied for a caller who waits, perhaps before earlier records. For a repair see repairs.py.
    role: Literal["record", "preview", "repair"] = "record"


# An Origin as it is stored: its time, partition and offset.
Stamp = Sequence[int]


def stamp_over(origin: Origin, *stored: Stamp | None) -> tuple[int, int, int] | None:
    """The record's stamp, unless one of those is of a later record. One with no time counts as the latest."""
    time_ms, partition, offset, _ = origin
    earlier = [one for one in stored if one and not is_ahead(one[0])]
    if time_ms is None:
        time_ms = max((one[0] + 1 for one in earlier), default=0)
    for one in earlier:
        # Within a partition the order of the log holds, whatever the clocks said, since compaction keeps the last.
        if (time_ms, partition, offset) < tuple(one) and not (partition == one[1] and offset >= one[2]):
            return None
    return time_ms, partition, offset


def time_of(stamp: Stamp | None) -> int:
    """A stamp that is well ahead of the clock says nothing, and counts as older than any record."""
    return stamp[0] if stamp and not is_ahead(stamp[0]) else 0


def pack_stamp(stamp: Stamp) -> bytes:
    return b"%d:%d:%d" % tuple(stamp)


def unpack_stamp(stored: bytes | None) -> Stamp | None:
    return [int(part) for part in stored.split(b":")[:3]] if stored else None
