"""The four roles. A hydrator adds facts, a filter names the posts that go, a selector cuts, and an effect writes."""

from abc import abstractmethod
from typing import Any, Generic, TypeVar

from feedsieve.filters.engine.context import Context
from feedsieve.filters.engine.findings import Findings
from feedsieve.filters.engine.queries import Query
from feedsieve.schemas import Request
from feedsieve.schemas.columns.columns import Columns
from feedsieve.schemas.model.records import Mask

Facts = TypeVar("Facts")


class Work:
    """What all the roles have in common."""

    # With this it gets only the posts that are left. Without, it gets removed ones too, and `posts.alive` tells them.
    needs_selection = False
    # The fields of user_features that it cannot do without. If a lookup leaves one unknown, on_error applies.
    needs_features: tuple[str, ...] = ()
    # With this, what it finds of a candidate also counts against the posts that show that one, and against its copies.
    # It must then judge `context.candidates.with_shown(posts.alive)`, so it can take no selection.
    judges_shown = False
    # With this, a post that it removes may come on the scroll's next page.
    makes_room = False
    # With this, it spares the page that a cursor gave before, which must come again whatever has happened since.
    spares_repeated_page = False

    def applies_to(self, request: Request) -> bool:
        return True

    def features_for(self, request: Request) -> tuple[str, ...]:
        return self.needs_features

    def at_risk(self, context: Context, posts: Columns) -> Mask | None:
        """The posts that an unknown feature could forbid, or None if its findings have allowed for that."""
        return posts.alive


class Hydrator(Work, Generic[Facts]):
    """Reads tables and services with `context.ask`. It gives facts to its filter, or adds them to the context."""

    # If it asks about the viewer, it says so here, and all such queries then share one round trip.
    viewer_query: Query[Any] | None = None

    def reads(self) -> list[type[Query[Any]]]:
        """The queries that it asks. Only for these does a worker watch whether the table is behind its topic."""
        return [type(self.viewer_query)] if self.viewer_query else []

    @abstractmethod
    async def hydrate(self, context: Context, posts: Columns) -> Facts:
        """It gets the same posts as its filter."""


class ViewerLookup(Hydrator[Facts | None]):
    """Gives the reply to one query about the viewer, or None if the lookup failed."""

    viewer_query: Query[Facts]

    def __init__(self, query: Query[Facts]) -> None:
        self.viewer_query = query

    async def hydrate(self, context: Context, posts: Columns) -> Facts | None:
        return await context.ask(self.viewer_query)


class MaskFilter(Work):
    """Judges posts by what the request says. It is not called when no post is left."""

    @abstractmethod
    def judge(self, context: Context, posts: Columns) -> Findings: ...


class LookupFilter(Work, Generic[Facts]):
    """Judges posts by what its hydrator has read about them. Neither is called when no post is left."""

    @abstractmethod
    def judge(self, context: Context, posts: Columns, facts: Facts, /) -> Findings: ...


class Selector(Work):
    """Keeps the first of the ranked posts."""

    makes_room = True

    @abstractmethod
    def room(self, context: Context) -> tuple[int, str]:
        """How many posts stay, and the reason for the others, in which {} is a post's place."""


class Effect(Work):
    """Writes to a table. It is called even when no post is left."""

    needs_selection = True

    @abstractmethod
    async def write(self, context: Context, posts: Columns) -> Findings:
        """Its findings are the posts that the table refused."""
