"""What a filter is."""

from abc import ABC, abstractmethod
from collections.abc import Awaitable, Generator
from typing import Any

from feedsieve.filters.engine.queries import AnyQuery, ViewerPart
from feedsieve.filters.engine.verdict import Verdict
from feedsieve.schemas import Batch, Post, Request
from feedsieve.schemas.model.records import Mask

Asking = Generator[AnyQuery, Any, Verdict]


class BaseFilter:
    # The fields of user_features that it cannot do without. If a lookup leaves one unknown, on_error applies.
    needs_features: tuple[str, ...] = ()

    def applies_to(self, request: Request) -> bool:
        return True

    def features_for(self, request: Request) -> tuple[str, ...]:
        return self.needs_features


class Filter(BaseFilter, ABC):
    """A function of a request and its posts. It is not called for an empty batch.

    One that has __aenter__ and __aexit__ is entered before its first request, and left when the worker stops.
    """

    @abstractmethod
    def apply(self, request: Request, batch: Batch) -> Verdict | Mask | Awaitable[Verdict | Mask]:
        """A verdict, or just a mask that is true for the posts to keep. Yours may be async, for one lookup."""


class PostFilter(Filter):
    """A filter that looks at one post at a time."""

    @abstractmethod
    def reject(self, request: Request, post: Post) -> str | None:
        """The reason to remove the post, or None to keep it."""

    def apply(self, request: Request, batch: Batch) -> Verdict:
        return Verdict(batch).remove_each([self.reject(request, post) for post in batch.posts()])


class LookupFilter(BaseFilter, ABC):
    """A filter that needs stored data. It yields a query and is sent the answer, so it does no I/O itself."""

    # Declared ahead, so that the first filter to ask brings the others' parts too.
    viewer_part: ViewerPart | None = None

    @abstractmethod
    def ask(self, request: Request, batch: Batch) -> Asking: ...
