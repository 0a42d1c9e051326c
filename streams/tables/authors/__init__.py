"""The cache of what the author source has said."""

from feedsieve.streams.tables.authors.store import AuthorsInMemory, AuthorTable
from feedsieve.streams.tables.common.declaration import Table
from feedsieve.streams.tables.common.placement import of_target
from feedsieve.streams.tables.common.reading import Holding

TABLE = Table(
    in_redis=AuthorTable,
    in_memory=AuthorsInMemory,
    keys={"author": of_target},
    holdings=(
        Holding(
            "author_facts",
            "author",
            "What the author source last said of the account. An erasure leaves this cache, which expires by itself.",
            AuthorTable.held,
        ),
    ),
)
