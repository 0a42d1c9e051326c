"""The classes that users write. plugins.py makes a step of a user's filter."""

from abc import ABC, abstractmethod
from collections.abc import Awaitable

from numpy.typing import ArrayLike

from feedsieve.filters.engine.verdict import Verdict
from feedsieve.schemas import Batch, Post, Request
from feedsieve.schemas.model.records import Mask


class Filter(ABC):
    """A function of a request and its posts. It is not called for an empty batch.

    One that has __aenter__ and __aexit__ is entered before its first request, and left when the worker stops.
    """

    needs_features: tuple[str, ...] = ()  # as for a built-in filter

    def applies_to(self, request: Request) -> bool:
        return True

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


class Scorer(ABC):
    """It is not called for an empty batch. Like a Filter, it may have __aenter__ and __aexit__."""

    @abstractmethod
    def score(self, request: Request, batch: Batch) -> ArrayLike | Awaitable[ArrayLike]:
        """One number a post; the highest comes first. It may be async."""
