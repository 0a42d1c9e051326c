"""Lets one event of a kind through every so often."""

from collections.abc import Hashable
from time import monotonic


class Throttle:
    def __init__(self, seconds: float) -> None:
        self._seconds = seconds
        self._quiet_until: dict[Hashable, float] = {}

    def allows(self, kind: Hashable) -> bool:
        now = monotonic()
        if now < self._quiet_until.get(kind, now):
            return False
        self._quiet_until[kind] = now + self._seconds
        return True
