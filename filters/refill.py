"""Fills a page: raises top_k, round by round, until enough posts will get through the filters after it."""

from collections.abc import Awaitable, Callable

from feedsieve.filters.engine.context import Context
from feedsieve.filters.engine.runner import run_steps
from feedsieve.filters.engine.steps import Report
from feedsieve.filters.order import Order
from feedsieve.filters.selectors.feed_size import page_size
from feedsieve.schemas.columns.columns import Columns

_GROWTH = 3

# Gives the same posts, of which at least the first so many have all their fields.
FillIn = Callable[[Context, Columns, int | None], Awaitable[Columns]]


async def run_in_rounds(
    order: Order, start: Context, ranked: Columns, fill_in: FillIn
) -> tuple[Context, Columns, list[Report]]:
    """Runs the visibility stage's steps. Each round starts from the top, so only the last leaves a record."""
    request, selection = start.request, order.selection
    count = max(selection.top_k, request.limit or 0)
    # What the filters dropped from earlier pages of a scroll still ranks on top, and must not use up the rounds.
    most = max(count, selection.refill_up_to) + start.carried.depth
    if selection.refill_up_to <= count:
        count = most
    # One more tells a scroll whether there is a next page.
    wanted = page_size(request, selection) + (request.cursor is not None)
    while True:
        context = start.fork(start.lookups)
        context.top_k = count
        posts = await fill_in(context, ranked, count if order.judges_only_the_best else None)
        kept, reports = await run_steps(order.visibility, context, posts)
        if count >= min(most, len(ranked)):
            return context, kept, reports
        page, rehearsal = await run_steps(order.thinning, context.fork(start.lookups), kept)
        # A filter that fails here may yet work in its own stage, and how much it will remove there is not known.
        is_certain = not any(one.failure for one in rehearsal)
        if is_certain and len(page) >= wanted:
            return context, kept, reports
        await start.lookups.pause()
        # A service that has just failed is waited for once more, and not in every round.
        count = min(count * _GROWTH, most) if is_certain and not any(one.failure for one in reports) else most
