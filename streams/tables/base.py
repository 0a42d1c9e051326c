"""What the stages need from their tables. Any of these may raise UnavailableError."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol, cast

from feedsieve.filters.engine.queries import (
    CachedFacts,
    Claim,
    FactsToCache,
    Labels,
    Query,
    Relations,
    Reply,
    Scroll,
    Scrolled,
    ScrollPage,
    Seen,
    Served,
    Staleness,
    StoredFeatures,
    StoredLabels,
    StoredRelations,
    ViewerPart,
    ViewerRow,
)
from feedsieve.schemas import Id, Request
from feedsieve.schemas.model.records import Ids, Mask, Record
from feedsieve.streams.tables.related import Related

_PARTS: dict[type, ViewerPart] = {
    Seen: "seen",
    Served: "served",
    Scrolled: "scroll",
    StoredFeatures: "features",
    StoredRelations: "relations",
}


@dataclass(slots=True)
class ViewerState:
    """A part that was not asked for is empty."""

    seen: Callable[[Ids], Mask]
    served_ids: Ids
    features: Record
    doubt: Staleness | None = None  # of the features
    scroll: Scroll | None = None
    related: Related | None = None
    doubt_of_related: Staleness | None = None


class Tables(Protocol):
    async def answer(self, request: Request, query: Query[Reply]) -> Reply:
        reply: Any
        match query:
            case Claim():
                reply = await self.claim(request, query)
            case ScrollPage():
                reply = await self.add_to_scroll(request, query)  # type: ignore[func-returns-value]
            case Labels():
                reply = await self.read_labels(query)
            case CachedFacts():
                reply = await self.cached_facts(query.fact, query.author_ids)
            case FactsToCache():
                reply = await self.cache_facts(query.fact, query.values)  # type: ignore[func-returns-value]
            case _:
                (reply,) = await self.answer_together(request, [query])
        return cast(Reply, reply)

    async def answer_together(self, request: Request, queries: Sequence[Query[Any]]) -> list[Any]:
        """Queries about the request's viewer are answered in one round trip."""
        parts = [_PARTS[type(query)] for query in queries]
        viewer = await self.viewer(request, parts)
        ids, words = viewer.related.at(request.requested_at_ms) if viewer.related else ({}, [])
        replies = {
            "seen": viewer.seen,
            "served": viewer.served_ids,
            "scroll": viewer.scroll,
            "features": ViewerRow(viewer.features, viewer.doubt),
            "relations": Relations(ids, words, viewer.doubt_of_related),
        }
        return [replies[part] for part in parts]

    async def viewer(self, request: Request, parts: Sequence[ViewerPart]) -> ViewerState: ...

    async def claim(self, request: Request, claim: Claim) -> list[int]: ...

    async def add_to_scroll(self, request: Request, page: ScrollPage) -> None: ...

    async def read_labels(self, query: Labels) -> StoredLabels: ...

    async def cached_facts(self, fact: str, author_ids: list[Id]) -> dict[Id, bytes]: ...

    async def cache_facts(self, fact: str, values: dict[Id, bytes]) -> None: ...
