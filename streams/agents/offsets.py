"""Which offset of each partition may be committed, while messages finish out of order."""

from collections.abc import Hashable
from typing import Any


class OffsetLedger:
    def __init__(self) -> None:
        # Dicts as ordered sets, so the first is the lowest offset.
        self._unfinished: dict[Hashable, dict[int, None]] = {}
        self._next: dict[Hashable, int] = {}

    def expect(self, partition: Hashable, offset: int) -> None:
        """The partition's next message has this offset."""
        self._unfinished.setdefault(partition, {})
        self._next[partition] = offset

    def begin(self, partition: Hashable, offset: int) -> None:
        self._unfinished[partition][offset] = None
        self._next[partition] = offset + 1

    def finish(self, partition: Hashable, offset: int) -> None:
        self._unfinished[partition].pop(offset, None)

    def forget(self, partition: Hashable) -> None:
        self._unfinished.pop(partition, None)
        self._next.pop(partition, None)

    def read_up_to(self) -> dict[Any, int]:
        return dict(self._next)

    def committable(self) -> dict[Any, int]:
        """The first unfinished offset, or else the one after the last. Gaps in a topic do not matter."""
        return {
            partition: next(iter(unfinished), self._next[partition])
            for partition, unfinished in self._unfinished.items()
        }
