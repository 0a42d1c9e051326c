"""Answers one request's queries from the tables and the users' services."""

import asyncio
from collections.abc import Sequence
from time import monotonic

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
    Scrolled,
    ScrollPage,
    Seen,
    Served,
    UsersCall,
    ViewerPart,
)
from feedsieve.schemas import Request
from feedsieve.streams.errors import UnavailableError
from feedsieve.streams.pipeline.time_limit import check_deadline, run_within
from feedsieve.streams.sources.author_facts import AuthorDirectory
from feedsieve.streams.sources.author_source import HttpAuthorSource, build_author_source
from feedsieve.streams.sources.visibility_service import VisibilityService
from feedsieve.streams.tables.base import Tables, ViewerState

_TURN_SECONDS = 0.02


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
        self._viewer: ViewerState | str | None = None
        self._turn_ends = monotonic() + _TURN_SECONDS

    async def viewer(self) -> ViewerState | str:
        """Read once, in one round trip. A string says why that failed."""
        if self._viewer is None:
            try:
                self._viewer = await self._sources.tables.viewer(self._request, self._viewer_parts)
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
                if isinstance(query, Seen):
                    return Answer(viewer.seen)
                return Answer(viewer.served_ids if isinstance(query, Served) else viewer.scroll)
            case UsersCall():
                return Answer(await run_within(query.timeout_seconds, query.call))
            case AuthorFacts() if sources.authors:
                return await sources.authors.look_up(self._request, query)
            case Decisions() if sources.visibility:
                return await sources.visibility.judge(self._request, query)
            case Claim() | ScrollPage() | Labels():
                try:
                    if isinstance(query, Claim):
                        return Answer(await sources.tables.claim(self._request, query))
                    if isinstance(query, ScrollPage):
                        await sources.tables.add_to_scroll(self._request, query)
                        return Answer(None)
                    labels = await sources.tables.read_labels(query)
                    doubt = None if query.is_hint else labels.staleness
                    return Answer(labels, doubt.reason if doubt and doubt.has_lost_rows else None)
                except Exception as error:
                    return Answer(None, _describe(error))
        raise LookupError(f"nothing is set up to answer {type(query).__name__}")


def _describe(error: Exception) -> str:
    if isinstance(error, UnavailableError):
        return str(error)
    return f"a stored value is unreadable ({failure_from('lookup_failed', error).summary})"
