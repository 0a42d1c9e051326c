"""Each viewer's stored user_features. A tombstone on its topic erases the viewer from every table."""

from feedsieve.filters.engine.queries import StoredFeatures
from feedsieve.streams.tables.common.declaration import Mirror, Route, Table, TableTopic
from feedsieve.streams.tables.common.keys import viewer_key
from feedsieve.streams.tables.common.placement import of_viewer
from feedsieve.streams.tables.common.reading import Holding
from feedsieve.streams.tables.viewers.store import ViewersInMemory, ViewerTable, place_erasure
from feedsieve.streams.tables.viewers.writer import ViewerWriter

TABLE = Table(
    in_redis=ViewerTable,
    in_memory=ViewersInMemory,
    keys={"viewer": of_viewer, "viewer-stamp": of_viewer, "erased": place_erasure},
    topic=TableTopic(
        name="viewers",
        kind="viewer",
        key_of_id=viewer_key,
        routes=(
            Route("GET", "getViewer", "Read a viewer's stored user_features", "Their row.", "They have none."),
            Route("GET", "exportViewer", "Export all that the tables hold on a person", "The export.", exports=True),
            Route("PUT", "putViewer", "Replace a viewer's stored user_features"),
            Route("DELETE", "eraseViewer", "Erase a viewer from the tables"),
        ),
        mirror=Mirror(
            writer=ViewerWriter,
            family="viewers",
            query=StoredFeatures,
            is_read=lambda settings: settings.viewers.enabled,
            erases_viewers=True,
        ),
        holds_block_lists=True,
    ),
    holdings=(
        Holding(
            "user_features",
            "viewer",
            "Their stored row, as it was given. Its blocked_by_user_ids name other people who block them.",
            ViewerTable.held_features,
            is_erased=True,
        ),
        Holding(
            "erasure",
            "viewer",
            "When they were last erased. It is kept for some days, so that nothing older is stored again.",
            ViewerTable.held_erasure,
        ),
    ),
    adds_to="relations",
)
