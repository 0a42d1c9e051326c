"""Makes aiokafka hand over a record that it cannot parse, in place of raising.

Its error, for a wrong checksum or a header name that is not UTF-8, would come again at every fetch, and each
time would discard what it had just read from other partitions.
"""

from collections.abc import Iterator
from typing import Any

from aiokafka import ConsumerRecord
from aiokafka.consumer import fetcher

from feedsieve.streams.timing import now_ms


class DamagedRecord(bytes):
    """Stands in for the value, and is empty."""


class _TolerantRecords(fetcher.PartitionRecords):  # type: ignore[misc]
    next_fetch_offset: int

    def _unpack_records(self) -> Iterator[Any]:
        try:
            yield from super()._unpack_records()
        except Exception:
            offset, self.next_fetch_offset = self.next_fetch_offset, self.next_fetch_offset + 1
            yield ConsumerRecord(*self._tp, offset, now_ms(), 0, None, DamagedRecord(), None, -1, 0, ())


def tolerate_damaged_batches() -> None:
    """For the whole process, so only a worker does this, and never the client."""
    fetcher.PartitionRecords = _TolerantRecords
