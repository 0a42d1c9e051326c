"""Single blocks, mutes, follows and subscriptions."""

from feedsieve.filters.engine.queries import StoredRelations
from feedsieve.streams.tables.common.declaration import Mirror, Route, Table, TableTopic
from feedsieve.streams.tables.common.placement import of_viewer
from feedsieve.streams.tables.relations.key import relation_key, tie_of
from feedsieve.streams.tables.relations.memory import RelationsInMemory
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
        routes=(Route("POST", "writeRelations", "Make or undo blocks, mutes, follows and subscriptions"),),
        is_on=lambda settings: settings.relations.enabled,
        mirror=Mirror(writer=RelationWriter, family="viewers", query=StoredRelations),
    ),
)
