"""Chooses where to read a partition whose buckets are at several places."""

from collections.abc import Mapping, Set


class ReadingTurns:
    """Buckets that are nearly fresh are kept so, and any time left goes to those furthest behind.

    Where no time is ever left, those still get a batch after each `patience_seconds`.
    """

    def __init__(self, patience_seconds: float) -> None:
        self._patience = patience_seconds
        self._furthest_behind: dict[int, int] = {}
        self._moved_at = 0.0

    def next_to_read(self, offsets: Mapping[int, Set[int]], ends: Mapping[int, int], now: float) -> dict[int, int]:
        """By partition. A bucket is fresh enough at `ends`."""
        lowest = {number: min(own) for number, own in offsets.items()}
        behind = {number: offset for number, offset in lowest.items() if len(offsets[number]) > 1}
        if behind != self._furthest_behind:
            self._furthest_behind, self._moved_at = behind, now
        urgent = {}
        for number, own in offsets.items():
            if waiting := [offset for offset in own if lowest[number] < offset < ends.get(number, 0)]:
                urgent[number] = max(waiting)
        if not urgent or now > self._moved_at + self._patience:
            return lowest
        # No partition catches up meanwhile, or what is urgent would queue behind its records.
        return {number: urgent.get(number, max(own)) for number, own in offsets.items()}
