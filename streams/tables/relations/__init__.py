"""Single blocks, mutes, follows and subscriptions."""

from feedsieve.filters.engine.queries import StoredRelations
from feedsieve.streams.tables.common.declaration import Mirror, Route, Table, TableTopic
from feedsieve.streams.tables.common.placement import of_viewer
from feedsieve.streams.tables.common.reading import Asked, Holding, Listing
from feedsieve.streams.tables.relations.key import relation_key, tie_of
from feedsieve.streams.tables.relations.memory import RelationsInMemory
from feedsieve.streams.tables.relations.related import BLOCKED_BY, FEATURE_OF
from feedsieve.streams.tables.relations.store import RelationTable, place_erasing
from feedsieve.streams.tables.relations.writer import RelationWriter

TABLE = Table(
    in_redis=RelationTable,
    in_memory=RelationsInMemory,
    keys={"relations": of_viewer, "related": of_viewer, "erasing": place_erasing},
    topic=TableTopic(
        name="relations",
        kind="relation",
        key_of_record=lambda relation: relation_key(tie_of(relation)),
        routes=(
            Route("POST", "writeRelations", "Make or undo blocks, mutes, follows and subscriptions"),
            Route(
                "GET",
                "listRelations",
                "List a viewer's blocks, mutes, follows and subscriptions",
                "A page, in no order, with the lists of their stored row if viewers.enabled. With no kind it has all "
                "but blocked_by. A relation that stands from the first page to the last comes at least once.",
                listing=Listing("user_id", "kind", tuple(FEATURE_OF), ("kind", "target"), is_paged=True),
            ),
        ),
        is_on=lambda settings: settings.relations.enabled,
        mirror=Mirror(writer=RelationWriter, family="viewers", query=StoredRelations),
    ),
    holdings=(
        Holding(
            "relations",
            "viewer",
            "Their blocks, mutes, follows, subscriptions and muted words, also those that have ended.",
            lambda store, user_id: store.every_part(Asked(user_id)),
            is_erased=True,
        ),
        Holding(
            BLOCKED_BY,
            "author",
            "Other people's blocks of this account. They are those people's data, so no export has them.",
            lambda store, user_id: store.every_part(Asked(user_id, BLOCKED_BY)),
            is_exported=False,
        ),
    ),
)
