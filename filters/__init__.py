"""The filters, one to a file, in a folder for each stage. order.py lists them, and machinery/ runs them."""

from feedsieve.filters.machinery.base import Filter, PostFilter
from feedsieve.filters.machinery.scorer import Scorer
from feedsieve.filters.machinery.verdict import Verdict

__all__ = ["Filter", "PostFilter", "Scorer", "Verdict"]
