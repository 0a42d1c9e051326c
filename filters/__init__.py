"""The filters, one to a file, in a folder for each stage. order.py lists them, and engine/ runs them."""

from feedsieve.filters.engine.base import Filter, PostFilter
from feedsieve.filters.engine.scorer import Scorer
from feedsieve.filters.engine.verdict import Verdict

__all__ = ["Filter", "PostFilter", "Scorer", "Verdict"]
