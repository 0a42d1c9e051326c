"""The filters, one to a file. order.py lists them, and chain.py runs them."""

from feedsieve.filters.base import Filter, PostFilter
from feedsieve.filters.scorer import Scorer
from feedsieve.filters.verdict import Verdict

__all__ = ["Filter", "PostFilter", "Scorer", "Verdict"]
