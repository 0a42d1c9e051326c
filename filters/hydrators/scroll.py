"""Notes what the request's cursor stands for, which steps of every stage need."""

from feedsieve.filters.engine.context import Context
from feedsieve.filters.engine.queries import Scrolled
from feedsieve.filters.engine.roles import Hydrator
from feedsieve.schemas import Request
from feedsieve.schemas.columns.columns import Columns
from feedsieve.schemas.model.cursors import place_of


class AddScroll(Hydrator[None]):
    viewer_query = Scrolled()

    def applies_to(self, request: Request) -> bool:
        return bool(request.cursor)

    async def hydrate(self, context: Context, posts: Columns) -> None:
        context.carried.cut_off_ms = place_of(context.request).cut_off_ms
        if scroll := await context.ask(Scrolled()):
            context.carried.again, context.carried.depth = scroll.again.tolist(), scroll.depth
            if scroll.has_expired:
                context.carried.cut_off_ms = None
                context.scanned.set("cursor", "")  # to the later stages, this page starts a new scroll
