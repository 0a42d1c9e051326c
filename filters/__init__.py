"""All that decides a feed, with no I/O. order.py shows the steps of a request, and engine/ runs them."""

from feedsieve.filters.engine.users import Filter, PostFilter, Scorer
from feedsieve.filters.engine.verdict import Verdict

__all__ = ["Filter", "PostFilter", "Scorer", "Verdict"]
