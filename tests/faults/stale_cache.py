"""Loaded into a worker as a filter, this breaks it on purpose: an edit or a deletion drops no post from its cache."""

from feedsieve.streams.tables.posts.cache import PostCache
from tests.faults.deadly import Deadly as Explodes

__all__ = ["Explodes"]

PostCache.drop = lambda self, ids: None
