"""The cache of what the author source has said."""

from feedsieve.streams.tables.authors.store import AuthorsInMemory, AuthorTable
from feedsieve.streams.tables.common.declaration import Table
from feedsieve.streams.tables.common.placement import of_target

TABLE = Table(in_redis=AuthorTable, in_memory=AuthorsInMemory, keys={"author": of_target})
