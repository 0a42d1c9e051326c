"""The pages of each scroll, which its cursors stand for."""

from feedsieve.streams.tables.common.declaration import Table
from feedsieve.streams.tables.common.placement import of_viewer
from feedsieve.streams.tables.common.reading import HASHED_IDS, Holding
from feedsieve.streams.tables.scrolls.store import ScrollsInMemory, ScrollTable

TABLE = Table(
    in_redis=ScrollTable,
    in_memory=ScrollsInMemory,
    keys={"scroll": of_viewer, "scrolls-of": of_viewer},
    holdings=(
        Holding(
            "scrolls",
            "viewer",
            f"The pages of their latest scrolls, newest first. {HASHED_IDS}",
            ScrollTable.held,
            is_erased=True,
        ),
    ),
)
