"""Ends an input that goes on and on without giving a record, as a gzip bomb does."""

from feedsieve.schemas.model.limits import Limits

_MAX_BAD = 1000
_MAX_STEPS = 20_000
_MAX_MESSAGE_SIZES = 8


class GivenUpError(Exception):
    """No BadInputError, since reading goes on after one of those."""


class Patience:
    """Counts the work done since the last record. A step is any piece of it, however few bytes that takes."""

    def __init__(self, limits: Limits) -> None:
        self._max_bytes = _MAX_MESSAGE_SIZES * limits.message_bytes
        self.renew()

    def renew(self) -> None:
        self.bad = self.steps = self.size = 0

    @property
    def wasted(self) -> str | None:
        """What there has been too much of."""
        if self.bad >= _MAX_BAD:
            return f"{_MAX_BAD:,} bad records in a row"
        if self.steps > _MAX_STEPS:
            return f"{_MAX_STEPS:,} pieces in a row that give no record"
        if self.size > self._max_bytes:
            return f"{self.size:,} bytes with no record within limits.message_bytes"
        return None

    def spend(self, *, steps: int = 0, size: int = 0) -> None:
        self.steps += steps
        self.size += size
        if wasted := self.wasted:
            raise GivenUpError(f"giving up after {wasted}")
