"""The place from which writes.py imports CallError."""

from feedsieve.streams.api.errors import CallError

__all__ = ["CallError"]
