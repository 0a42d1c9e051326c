"""What the stages need from their tables. Any of these may raise UnavailableError."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

from feedsieve.filters.engine.queries import Claim, Labels, Scroll, ScrollPage, Staleness, StoredLabels, ViewerPart
from feedsieve.schemas import Id, Request
from feedsieve.schemas.model.records import Ids, Mask, Record
from feedsieve.streams.tables.related import Related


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
    async def viewer(self, request: Request, parts: Sequence[ViewerPart]) -> ViewerState: ...

    async def claim(self, request: Request, claim: Claim) -> list[int]: ...

    async def add_to_scroll(self, request: Request, page: ScrollPage) -> None: ...

    async def read_labels(self, query: Labels) -> StoredLabels: ...

    async def cached_facts(self, fact: str, author_ids: list[Id]) -> dict[Id, bytes]: ...

    async def cache_facts(self, fact: str, values: dict[Id, bytes]) -> None: ...
