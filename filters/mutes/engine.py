"""The folding, the word stream and the search in it, compiled where possible."""

from typing import TYPE_CHECKING

from feedsieve.schemas.compiled import COMPILED

if COMPILED and not TYPE_CHECKING:
    from feedsieve.filters.mutes._words import fold, search, stream_of
else:
    from feedsieve.filters.mutes.fold import fold
    from feedsieve.filters.mutes.search import search
    from feedsieve.filters.mutes.words import stream_of

__all__ = ["fold", "search", "stream_of"]
