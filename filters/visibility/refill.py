"""Fills a page: raises top_k, round by round, until enough posts will get through the filters after it."""

from feedsieve.filters.conversation.feed_size import page_size
from feedsieve.filters.engine.chain import Lookup, Step, run_chain
from feedsieve.filters.order import Chains
from feedsieve.filters.visibility.top_k import TopK
from feedsieve.schemas import Batch, Request

_GROWTH = 3


async def run_in_rounds(chains: Chains, request: Request, ranked: Batch, lookup: Lookup) -> tuple[Batch, list[Step]]:
    """Runs the visibility chain. Each round starts from the top, so the last alone is the record of what happened."""
    selection = chains.selection
    count = max(selection.top_k, request.limit or 0)
    # What the filters dropped from earlier pages of a scroll still ranks on top, and must not use up the rounds.
    most = max(count, selection.refill_up_to) + request.notes.get("depth", 0)
    if selection.refill_up_to <= count:
        count = most
    # One more tells a scroll whether there is a next page.
    wanted = page_size(request, selection) + (request.cursor is not None)
    # Each of these judges a post by itself and by better ones, so a longer list only adds to what they keep.
    later = [link for link in chains.conversation if not link.is_recheck and link.name != "feed_size"]
    while True:
        links = [link._replace(filter=TopK(count)) if link.name == "top_k" else link for link in chains.visibility]
        kept, steps = await run_chain(links, request, ranked, lookup)
        if count >= min(most, len(ranked)):
            return kept, steps
        page, rehearsal = await run_chain(later, request, kept, lookup)
        # A filter that fails here may yet work in its own stage, and how much it will remove there is not known.
        is_certain = not any(step.failure for step in rehearsal)
        if is_certain and len(page) >= wanted:
            return kept, steps
        # A service that has just failed is waited for once more, and not in every round.
        count = min(count * _GROWTH, most) if is_certain and not any(step.failure for step in steps) else most
