"""The safety labels of posts and authors."""

from feedsieve.filters.engine.queries import Labels
from feedsieve.streams.tables.common.declaration import Mirror, Route, Table, TableTopic
from feedsieve.streams.tables.common.placement import of_target
from feedsieve.streams.tables.common.reading import Asked, Holding, Listing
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
        routes=(
            Route("POST", "writeLabels", "Give or take back safety labels"),
            Route(
                "GET",
                "listLabels",
                "List the labels of a post or an author",
                "Its labels, with those in the stored post if posts.enabled.",
                listing=Listing("target_id", "target", ("post", "author"), ("label",), needs_kind=True),
            ),
        ),
        mirror=Mirror(
            writer=LabelWriter,
            family="targets",
            query=Labels,
            is_read=lambda settings: not settings.visibility.service_url,
        ),
    ),
    holdings=(
        Holding(
            "labels",
            "post",
            "The post's safety labels.",
            lambda store, post_id: store.every_part(Asked(post_id, "post")),
        ),
        Holding(
            "author_labels",
            "author",
            "The account's safety labels. An erasure leaves them, or it would lift a suspension.",
            lambda store, author_id: store.every_part(Asked(author_id, "author")),
        ),
    ),
)
