"""A map from ids to rows that is asked for many at once. _row_map.pyx has the same, with fewer waits for memory."""

from typing import TYPE_CHECKING

from feedsieve.schemas.compiled import COMPILED
from feedsieve.schemas.model.ids import Id


class PlainRowMap:
    def __init__(self) -> None:
        self._rows: dict[Id, bytes] = {}

    def find(self, ids: list[Id]) -> tuple[list[bytes | None], list[int]]:
        """The rows, and the indexes of those that it lacks, which are None."""
        rows = list(map(self._rows.get, ids))
        return rows, [index for index, row in enumerate(rows) if row is None]

    def put(self, ids: list[Id], rows: list[bytes]) -> None:
        self._rows.update(zip(ids, rows, strict=True))

    def drop(self, ids: list[Id]) -> None:
        for one in ids:
            self._rows.pop(one, None)


RowMap = PlainRowMap
if COMPILED and not TYPE_CHECKING:
    from feedsieve.schemas.columns._row_map import RowMap  # noqa: F401
