"""A worker's cache of posts' rows, which also remembers that a post has none."""

from collections import Counter
from collections.abc import Iterable, Sequence

from feedsieve.schemas import Id

# What an id, a bytes object and their place in a dict take beside their contents.
_ENTRY_BYTES = 160


class PostCache:
    """A row is in one of two generations. When the young one is full it becomes the old, whose rows are dropped.

    A row that is asked for moves to the young one, so a hit there costs no more than a dict's lookup.
    """

    def __init__(self, megabytes: float) -> None:
        self.counts: Counter[str] = Counter(hit=0, miss=0)
        self.times_emptied = 0
        self._generation_bytes = megabytes * 1e6 / 2
        self._young: dict[Id, bytes] = {}
        self._old: dict[Id, bytes] = {}
        # Of all that was put in. A row that was dropped still counts, as the dict has not given its room back.
        self._young_bytes = self._old_bytes = 0

    @property
    def size_bytes(self) -> int:
        return self._young_bytes + self._old_bytes

    def look_up(self, ids: Sequence[Id]) -> tuple[list[bytes | None], list[int]]:
        """The rows, and the indexes of those that it lacks, which are None."""
        rows = list(map(self._young.get, ids))
        lacking = [index for index, row in enumerate(rows) if row is None]
        if self._old and lacking:
            moved = {ids[at]: row for at in lacking if (row := self._old.pop(ids[at], None)) is not None}
            for at in lacking:
                rows[at] = moved.get(ids[at])
            lacking = [at for at in lacking if rows[at] is None]
            self.put(moved)
        self.counts["hit"] += len(ids) - len(lacking)
        self.counts["miss"] += len(lacking)
        return rows, lacking

    def put(self, rows: dict[Id, bytes]) -> None:
        size = _ENTRY_BYTES * len(rows) + sum(map(len, rows.values()))
        size += sum([len(one) for one in rows if isinstance(one, str)])
        if size > self._generation_bytes:
            return
        if self._young_bytes + size > self._generation_bytes:
            self._old, self._old_bytes, self._young, self._young_bytes = self._young, self._young_bytes, {}, 0
        self._young.update(rows)
        self._young_bytes += size

    def drop(self, ids: Iterable[Id]) -> None:
        for one in ids:
            self._young.pop(one, None)
            self._old.pop(one, None)

    def empty(self) -> None:
        self.times_emptied += bool(self._young or self._old)
        self._young, self._old, self._young_bytes, self._old_bytes = {}, {}, 0, 0
