"""Recognises a record that was delivered twice, in bounded memory."""

from hashlib import blake2b

from feedsieve.schemas import Id
from feedsieve.schemas.model.ids import as_id

# Two sets of this size take about 95 MB.
_GENERATION = 500_000


class Repeats:
    """It remembers at least the last `generation` records, and at most twice as many."""

    def __init__(self, generation: int = _GENERATION) -> None:
        self.count = 0
        self._generation = generation
        self._newer: set[int] = set()
        self._older: set[int] = set()

    def is_repeat(self, user_id: Id, request_id: str, attempt: int = 1) -> bool:
        name = repr((str(as_id(user_id)), request_id, attempt))
        digest = int.from_bytes(blake2b(name.encode(), digest_size=11).digest())
        if digest in self._newer or digest in self._older:
            self.count += 1
            return True
        if len(self._newer) >= self._generation:
            self._older, self._newer = self._newer, set()
        self._newer.add(digest)
        return False
