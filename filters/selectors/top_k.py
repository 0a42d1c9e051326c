"""Keeps the best-ranked posts: as many as it takes to fill the page."""

from feedsieve.filters.engine.context import Context
from feedsieve.filters.engine.roles import Selector


class TopK(Selector):
    def room(self, context: Context) -> tuple[int, str]:
        return context.top_k, f"it ranked {{}}, and only the best {context.top_k} go on"
