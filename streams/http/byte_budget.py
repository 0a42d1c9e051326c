"""Bounds the memory that is held for callers on whom the server waits."""

from collections.abc import Callable, Hashable
from typing import Generic, TypeVar

Holder = TypeVar("Holder", bound=Hashable)


class ByteBudget(Generic[Holder]):
    """Over the budget, the holders that have been silent the longest are evicted. So a slow one keeps nobody out."""

    def __init__(self, most_bytes: int, evict: Callable[[Holder], None]) -> None:
        self._most_bytes = most_bytes
        self._evict = evict
        self._held: dict[Holder, int] = {}
        self._total = 0

    def hold(self, holder: Holder, size: int) -> None:
        """`size` replaces what the holder held before."""
        self.release(holder)
        while self._held and self._total + size > self._most_bytes:
            self.release(stalest := next(iter(self._held)))
            self._evict(stalest)
        self._held[holder] = size
        self._total += size

    def release(self, holder: Holder) -> None:
        self._total -= self._held.pop(holder, 0)
