"""Users' own services: the author source and the visibility service."""

from feedsieve.filters.engine.queries import Engagement
from feedsieve.streams.sources.author_source import AuthorSource

__all__ = ["AuthorSource", "Engagement"]
