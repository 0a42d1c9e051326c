"""Gives a post the authors of its original, quoted post and parent, where those are candidates."""

from feedsieve.filters.engine.context import Context
from feedsieve.filters.engine.roles import Hydrator
from feedsieve.schemas.columns.columns import Columns


class AddNamedAuthors(Hydrator[None]):
    async def hydrate(self, context: Context, posts: Columns) -> None:
        context.candidates.fill_in_authors()
