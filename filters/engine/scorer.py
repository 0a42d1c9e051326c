"""What a scorer inside the worker is."""

from abc import ABC, abstractmethod
from collections.abc import Awaitable

from numpy.typing import ArrayLike

from feedsieve.schemas import Batch, Request


class Scorer(ABC):
    """It is not called for an empty batch. Like a Filter, it may have __aenter__ and __aexit__."""

    @abstractmethod
    def score(self, request: Request, batch: Batch) -> ArrayLike | Awaitable[ArrayLike]:
        """One number a post; the highest comes first. It may be async."""
