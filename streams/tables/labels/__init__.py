"""The safety labels of posts and authors."""

from feedsieve.filters.engine.queries import Labels
from feedsieve.streams.tables.common.declaration import Mirror, Route, Table, TableTopic
from feedsieve.streams.tables.common.placement import of_target
from feedsieve.streams.tables.labels.key import label_key
from feedsieve.streams.tables.labels.store import LabelsInMemory, LabelTable
from feedsieve.streams.tables.labels.writer import LabelWriter

TABLE = Table(
    in_redis=LabelTable,
    in_memory=LabelsInMemory,
    keys={"labels": of_target},
    topic=TableTopic(
        name="labels",
        kind="label",
        key_of_record=label_key,
        routes=(Route("POST", "writeLabels", "Give or take back safety labels"),),
        mirror=Mirror(
            writer=LabelWriter,
            family="targets",
            query=Labels,
            is_read=lambda settings: not settings.visibility.service_url,
        ),
    ),
)
