"""All that the stages ask of the tables. Either method may raise UnavailableError."""

from collections.abc import Awaitable, Sequence
from typing import Any, Protocol

from feedsieve.filters.engine.queries import Query, Reply
from feedsieve.schemas import Request


class Tables(Protocol):
    def answer(self, request: Request, query: Query[Reply]) -> Awaitable[Reply]: ...

    async def answer_together(self, request: Request, queries: Sequence[Query[Any]]) -> list[Any]:
        """Answers queries about the request's viewer, in one round trip."""
