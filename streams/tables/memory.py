"""All the tables in memory, for files and unit tests."""

from collections.abc import Sequence
from typing import Any

from feedsieve.config import Settings
from feedsieve.filters.engine.queries import Query, Reply
from feedsieve.schemas import Request
from feedsieve.streams.tables.common.stores import answering_methods
from feedsieve.streams.tables.declared import TABLE_OF_TOPIC, TABLES
from feedsieve.streams.tables.encoder import Encoded


class MemoryTables:
    def __init__(self, settings: Settings) -> None:
        self._stores = {name: table.in_memory(settings) for name, table in TABLES.items() if table.in_memory}
        self._methods = answering_methods(*self._stores.values())

    def apply(self, encoded: Encoded) -> None:
        self._stores[TABLE_OF_TOPIC[encoded.topic]].apply(encoded.key, encoded.record)

    async def answer(self, request: Request, query: Query[Reply]) -> Reply:
        reply: Reply = self._methods[type(query)](request, query)
        return reply

    async def answer_together(self, request: Request, queries: Sequence[Query[Any]]) -> list[Any]:
        return [self._methods[type(query)](request, query) for query in queries]
