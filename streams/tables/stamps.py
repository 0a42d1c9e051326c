"""Which of two records of one key came later, when producers have put them in different partitions."""

from collections.abc import Sequence
from typing import NamedTuple

# Longer than Kafka keeps a tombstone in our topics, so that one also beats an older row that is read after it.
TOMBSTONE_KEEP_MS = 9 * 86_400_000


class Source(NamedTuple):
    """Where a record is, and its time if that is usable."""

    time_ms: int | None
    partition: int
    offset: int


# A Source as it is stored, always with a time.
Stamp = Sequence[int]


def stamp_over(source: Source, *stored: Stamp | None) -> Stamp | None:
    """The record's stamp, unless one of those is of a later record. One with no time counts as the latest."""
    time_ms, partition, offset = source
    if time_ms is None:
        time_ms = max((one[0] + 1 for one in stored if one), default=0)
    for one in stored:
        # Within a partition the order of the log holds, whatever the clocks said, since compaction keeps the last.
        if one and (time_ms, partition, offset) < tuple(one) and not (partition == one[1] and offset >= one[2]):
            return None
    return time_ms, partition, offset


def pack_stamp(stamp: Stamp) -> bytes:
    return b"%d:%d:%d" % tuple(stamp)


def unpack_stamp(stored: bytes | None) -> Stamp | None:
    return [int(part) for part in stored.split(b":")[:3]] if stored else None
