"""The posts that each viewer has seen."""

from feedsieve.streams.tables.common.declaration import Route, Table, TableTopic
from feedsieve.streams.tables.common.keys import viewer_key
from feedsieve.streams.tables.common.placement import of_viewer
from feedsieve.streams.tables.common.reading import Holding
from feedsieve.streams.tables.seen.store import SeenInMemory, SeenTable

TABLE = Table(
    in_redis=SeenTable,
    in_memory=SeenInMemory,
    keys={"seen": of_viewer},
    topic=TableTopic(
        name="impressions",
        kind="impressions",
        key_of_record=lambda impressions: viewer_key(impressions["user_id"]),
        routes=(Route("POST", "writeImpressions", "Record posts that viewers saw"),),
        hours=lambda settings: settings.kafka.retention_hours.impressions,
    ),
    holdings=(
        Holding(
            "seen",
            "viewer",
            "Bloom filters of the posts that they saw. One tells about how many and when, and whether a given post is "
            "probably among them. It cannot list them. Impressions that still wait on their topic are not in it.",
            SeenTable.held,
            is_erased=True,
        ),
    ),
)
