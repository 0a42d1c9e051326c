"""What the stages need from their tables. Any of these may raise UnavailableError."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

from feedsieve.filters.queries import Claim, Labels, Target, ViewerPart
from feedsieve.schemas import Request
from feedsieve.schemas.records import Ids, Mask, Record


@dataclass(slots=True)
class ViewerState:
    """A part that was not asked for is empty."""

    seen: Callable[[Ids], Mask]
    served_ids: Ids
    features: Record
    features_are_known: bool = True


class Tables(Protocol):
    async def viewer(self, request: Request, parts: Sequence[ViewerPart]) -> ViewerState: ...

    async def claim(self, request: Request, claim: Claim) -> list[int]: ...

    async def read_labels(self, query: Labels) -> dict[Target, tuple[str, ...]]: ...

    async def cached_facts(self, fact: str, author_ids: list[int]) -> dict[int, bytes]: ...

    async def cache_facts(self, fact: str, values: dict[int, bytes]) -> None: ...
