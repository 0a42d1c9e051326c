"""What fills in candidates from stored rows: compiled where possible, else in Python."""

from feedsieve.schemas.compiled import COMPILED

if COMPILED:
    from feedsieve.schemas.wire._scan import RowMap, drop_expired, joined, newly_named, overlaid
else:
    from feedsieve.schemas.wire.slow_fill import drop_expired, joined, newly_named, overlaid
    from feedsieve.schemas.wire.slow_row_map import RowMap

__all__ = ["RowMap", "drop_expired", "joined", "newly_named", "overlaid"]
