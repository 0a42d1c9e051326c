"""A worker's cache of posts' rows, which also remembers that a post has none."""

from collections import Counter

from feedsieve.schemas import Id
from feedsieve.schemas.wire.fill import RowMap

# What a bytes object and its place in a map take beside its contents, and what a string does.
_ENTRY_BYTES, _STRING_BYTES = 120, 60


class PostCache:
    """A row is in one of two generations. When the young one is full it becomes the old, whose rows are dropped.

    A row that is asked for is put in the young one, so a hit there costs only the lookup.
    """

    def __init__(self, megabytes: float) -> None:
        self.counts: Counter[str] = Counter(hit=0, miss=0)
        self.times_emptied = 0
        self._generation_bytes = megabytes * 1e6 / 2
        self._young, self._old = RowMap(), RowMap()
        # Of all that was put in. A row that was dropped still counts, as its map has not given the room back.
        self._young_bytes = self._old_bytes = 0

    @property
    def size_bytes(self) -> int:
        return self._young_bytes + self._old_bytes

    def look_up(self, ids: list[Id]) -> tuple[list[bytes | None], list[int]]:
        """The rows, and the indexes of those that it lacks, which are None."""
        rows, lacking = self._young.find(ids)
        if self._old_bytes and lacking:
            old_rows, not_old = self._old.find([ids[at] for at in lacking])
            if len(not_old) < len(lacking):
                found = {at: row for at, row in zip(lacking, old_rows, strict=True) if row is not None}
                for at, row in found.items():
                    rows[at] = row
                self.put([ids[at] for at in found], list(found.values()))
                lacking = [lacking[at] for at in not_old]
        self.counts["hit"] += len(ids) - len(lacking)
        self.counts["miss"] += len(lacking)
        return rows, lacking

    def put(self, ids: list[Id], rows: list[bytes]) -> None:
        size = _ENTRY_BYTES * len(rows) + sum(map(len, rows))
        size += sum([_STRING_BYTES + len(one) for one in ids if isinstance(one, str)])
        if size > self._generation_bytes:
            return
        if self._young_bytes + size > self._generation_bytes:
            self._old, self._old_bytes, self._young, self._young_bytes = self._young, self._young_bytes, RowMap(), 0
        self._young.put(ids, rows)
        self._young_bytes += size

    def drop(self, ids: list[Id]) -> None:
        self._young.drop(ids)
        self._old.drop(ids)

    def empty(self) -> None:
        self.times_emptied += bool(self.size_bytes)
        self._young, self._old, self._young_bytes, self._old_bytes = RowMap(), RowMap(), 0, 0
