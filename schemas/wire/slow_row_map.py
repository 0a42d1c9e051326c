"""A map from ids to rows that is asked for many at once. _row_map.pxi is its compiled twin."""

from collections.abc import Sequence

from feedsieve.schemas.model.ids import Id


class RowMap:
    def __init__(self) -> None:
        self._rows: dict[Id, bytes] = {}

    def find(self, ids: list[Id]) -> tuple[list[bytes | None], list[int]]:
        """The rows, and the indexes of those that it lacks, which are None."""
        rows = list(map(self._rows.get, ids))
        return rows, [index for index, row in enumerate(rows) if row is None]

    def put(self, ids: list[Id], rows: Sequence[bytes | None]) -> None:
        """A None changes nothing."""
        self._rows.update((one, row) for one, row in zip(ids, rows, strict=True) if row is not None)

    def drop(self, ids: list[Id]) -> None:
        for one in ids:
            self._rows.pop(one, None)
