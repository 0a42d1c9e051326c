"""Answers one request's queries from the tables and the users' services."""

import asyncio
from collections.abc import Callable, Sequence
from time import monotonic
from typing import Any

from feedsieve.config import Settings
from feedsieve.filters.engine.failures import failure_from
from feedsieve.filters.engine.queries import AuthorFacts, Decisions, Query
from feedsieve.schemas import Request
from feedsieve.streams.errors import UnavailableError
from feedsieve.streams.pipeline.time_limit import check_deadline, run_within
from feedsieve.streams.sources.author_facts import AuthorDirectory
from feedsieve.streams.sources.author_source import HttpAuthorSource, build_author_source
from feedsieve.streams.sources.visibility_service import VisibilityService
from feedsieve.streams.tables.base import Tables

_TURN_SECONDS = 0.02


class Sources:
    """Everything that lookups can reach."""

    def __init__(self, settings: Settings, tables: Tables) -> None:
        self.tables = tables
        author_source = build_author_source(settings.authors)
        self.authors = AuthorDirectory(author_source, tables, settings.authors) if author_source else None
        self.visibility = VisibilityService(settings.visibility) if settings.visibility.service_url else None
        self.services: dict[type, Any] = {AuthorFacts: self.authors, Decisions: self.visibility}

    async def aclose(self) -> None:
        if self.authors and isinstance(self.authors.source, HttpAuthorSource):
            await self.authors.source.service.close()
        if self.visibility:
            await self.visibility.service.close()


class RequestLookups:
    def __init__(self, sources: Sources, request: Request, viewer_queries: Sequence[Query[Any]] = ()) -> None:
        """When one of the `viewer_queries` is asked, all are, in one round trip."""
        self._sources = sources
        self._request = request
        self._viewer_queries = {type(query): query for query in viewer_queries}
        self._about_viewer: dict[type, tuple[Any, str | None]] = {}
        self._turn_ends = monotonic() + _TURN_SECONDS

    async def answer(self, query: Query[Any]) -> tuple[Any, str | None]:
        kind, sources, together = type(query), self._sources, self._viewer_queries
        if kind in self._about_viewer:
            return self._about_viewer[kind]
        if service := sources.services.get(kind):
            answer: tuple[Any, str | None] = await service.answer(self._request, query)
            return answer
        try:
            if kind not in together:
                return await sources.tables.answer(self._request, query), None
            replies = await sources.tables.answer_together(self._request, list(together.values()))
            self._about_viewer = {one: (reply, None) for one, reply in zip(together, replies, strict=True)}
            return self._about_viewer[kind]
        except Exception as error:
            if kind in together:
                self._about_viewer = dict.fromkeys(together, (None, _describe(error)))
            return None, _describe(error)

    async def call_users_code(self, call: Callable[[], Any], timeout_seconds: float) -> Any:
        return await run_within(timeout_seconds, call)

    async def pause(self) -> None:
        if monotonic() > self._turn_ends:
            await asyncio.sleep(0)
            check_deadline()
            self._turn_ends = monotonic() + _TURN_SECONDS


def _describe(error: Exception) -> str:
    if isinstance(error, UnavailableError):
        return str(error)
    return f"a stored value is unreadable ({failure_from('lookup_failed', error).summary})"
