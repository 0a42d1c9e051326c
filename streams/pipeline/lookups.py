"""Answers one request's queries from the tables and the users' services."""

import asyncio
from collections.abc import Sequence
from time import monotonic
from typing import Any

from feedsieve.config import Settings
from feedsieve.filters.engine.chain import failure_from
from feedsieve.filters.engine.queries import (
    Answer,
    AnyQuery,
    AuthorFacts,
    Claim,
    Decisions,
    Labels,
    Pause,
    Query,
    Scrolled,
    ScrollPage,
    Seen,
    Served,
    StoredFeatures,
    StoredRelations,
    UsersCall,
    ViewerPart,
)
from feedsieve.schemas import Request
from feedsieve.streams.errors import UnavailableError
from feedsieve.streams.pipeline.time_limit import check_deadline, run_within
from feedsieve.streams.sources.author_facts import AuthorDirectory
from feedsieve.streams.sources.author_source import HttpAuthorSource, build_author_source
from feedsieve.streams.sources.visibility_service import VisibilityService
from feedsieve.streams.tables.base import Tables

_TURN_SECONDS = 0.02
_QUERY_OF: dict[ViewerPart, Query[Any]] = {
    "seen": Seen(),
    "served": Served(),
    "scroll": Scrolled(),
    "features": StoredFeatures(),
    "relations": StoredRelations(),
}


class Sources:
    """Everything that lookups can reach."""

    def __init__(self, settings: Settings, tables: Tables) -> None:
        self.tables = tables
        author_source = build_author_source(settings.authors)
        self.authors = AuthorDirectory(author_source, tables, settings.authors) if author_source else None
        self.visibility = VisibilityService(settings.visibility) if settings.visibility.service_url else None

    async def aclose(self) -> None:
        if self.authors and isinstance(self.authors.source, HttpAuthorSource):
            await self.authors.source.service.close()
        if self.visibility:
            await self.visibility.service.close()


class Lookups:
    def __init__(self, sources: Sources, request: Request, viewer_parts: Sequence[ViewerPart] = ()) -> None:
        self._sources = sources
        self._request = request
        self._viewer_parts = viewer_parts
        self._viewer: dict[type, Any] | str | None = None
        self._turn_ends = monotonic() + _TURN_SECONDS

    async def viewer(self) -> dict[type, Any] | str:
        """Read once, in one round trip. A string says why that failed."""
        if self._viewer is None:
            try:
                queries = [_QUERY_OF[part] for part in self._viewer_parts]
                replies = await self._sources.tables.answer_together(self._request, queries)
                self._viewer = dict(zip(map(type, queries), replies, strict=True))
            except Exception as error:
                self._viewer = _describe(error)
        return self._viewer

    async def answer(self, query: AnyQuery) -> Answer:
        sources = self._sources
        match query:
            case Pause():
                if monotonic() > self._turn_ends:
                    await asyncio.sleep(0)
                    check_deadline()
                    self._turn_ends = monotonic() + _TURN_SECONDS
                return Answer(None)
            case Seen() | Served() | Scrolled():
                viewer = await self.viewer()
                if isinstance(viewer, str):
                    return Answer(None, viewer)
                return Answer(viewer[type(query)])
            case UsersCall():
                return Answer(await run_within(query.timeout_seconds, query.call))
            case AuthorFacts() if sources.authors:
                return await sources.authors.look_up(self._request, query)
            case Decisions() if sources.visibility:
                return await sources.visibility.judge(self._request, query)
            case Claim() | ScrollPage() | Labels():
                try:
                    if not isinstance(query, Labels):
                        return Answer(await sources.tables.answer(self._request, query))
                    labels = await sources.tables.answer(self._request, query)
                    doubt = None if query.is_hint else labels.staleness
                    return Answer(labels, doubt.reason if doubt and doubt.has_lost_rows else None)
                except Exception as error:
                    return Answer(None, _describe(error))
        raise LookupError(f"nothing is set up to answer {type(query).__name__}")


def _describe(error: Exception) -> str:
    if isinstance(error, UnavailableError):
        return str(error)
    return f"a stored value is unreadable ({failure_from('lookup_failed', error).summary})"
