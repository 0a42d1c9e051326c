"""What each stage did with the latest requests, for `why` and the funnel page."""

from feedsieve.streams.tables.common.declaration import Table, TableTopic
from feedsieve.streams.tables.common.placement import of_viewer
from feedsieve.streams.tables.common.reading import Holding
from feedsieve.streams.tables.traces.store import TraceTable, place_index, place_sizes

TABLE = Table(
    in_redis=TraceTable,
    in_memory=None,
    keys={
        "trace": of_viewer,
        "traces-of": of_viewer,
        "trace-viewer": lambda cluster, stored: {cluster.viewer_bucket(stored.value.decode()): stored.value},
        "trace-index": place_index,
        "trace-sizes": place_sizes,
    },
    topic=TableTopic(
        name="traces", kind="trace", hours=lambda settings: settings.kafka.retention_hours.traces, is_batched=True
    ),
    holdings=(
        Holding(
            "traces",
            "viewer",
            "What became of each post in their latest requests, if those were sampled and their traces have arrived. "
            "The reasons tell of other people: their labels, their countries, and that they block this person.",
            TraceTable.held,
            is_erased=True,
        ),
    ),
)
