"""The pages that each viewer was served lately."""

from feedsieve.streams.tables.common.declaration import Table
from feedsieve.streams.tables.common.placement import of_viewer
from feedsieve.streams.tables.common.reading import HASHED_IDS, Holding
from feedsieve.streams.tables.served.store import ServedInMemory, ServedTable

TABLE = Table(
    in_redis=ServedTable,
    in_memory=ServedInMemory,
    keys={"served": of_viewer},
    holdings=(
        Holding(
            "served",
            "viewer",
            f"The posts that they were sent lately, with the originals of reposts, newest page first. {HASHED_IDS}",
            ServedTable.held,
            is_erased=True,
        ),
    ),
)
