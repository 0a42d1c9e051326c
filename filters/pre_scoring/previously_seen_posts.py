"""Removes posts that the viewer has seen, with their reposts and replies."""

from collections.abc import Callable

from feedsieve.filters.engine.context import Context
from feedsieve.filters.engine.findings import Findings
from feedsieve.filters.engine.roles import LookupFilter
from feedsieve.filters.facts.fields import RELATED_FIELDS
from feedsieve.schemas.columns.columns import Columns, Ties
from feedsieve.schemas.columns.idsets import among
from feedsieve.schemas.model.records import Ids, Mask


class PreviouslySeenPosts(LookupFilter[Callable[[Ids], Mask] | None]):
    spares_repeated_page = True

    def judge(self, context: Context, posts: Columns, in_table: Callable[[Ids], Mask] | None) -> Findings:
        related = posts.ties(*RELATED_FIELDS, under=posts.alive)
        seen = among(related.ids, context.request.seen_ids)
        return related_findings(related, seen | in_table(related.ids) if in_table else seen, "was already seen")


def related_findings(related: Ties, found: Mask, what_happened: str) -> Findings:
    """`found` is a mask over the ties of RELATED_FIELDS."""
    for field, rows, ids in related.by_field(found):
        yield rows, ("it ", "its original, {}, ", "its parent, {}, ")[field] + what_happened, ids if field else None
