"""What fills in candidates from stored rows: compiled where possible, else in Python."""

from feedsieve.schemas.compiled import COMPILED

if COMPILED:
    from feedsieve.schemas.wire._scan import drop_expired, joined, newly_named, overlaid
else:
    from feedsieve.schemas.wire.slow_fill import drop_expired, joined, newly_named, overlaid

__all__ = ["drop_expired", "joined", "newly_named", "overlaid"]
