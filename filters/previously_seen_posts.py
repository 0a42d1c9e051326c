"""Removes posts that the viewer has seen, with their reposts and replies."""

from feedsieve.filters.base import Asking, LookupFilter
from feedsieve.filters.queries import Seen
from feedsieve.filters.related import related_ids, remove_related
from feedsieve.schemas import Batch, Request
from feedsieve.schemas.idsets import among


class PreviouslySeenPosts(LookupFilter):
    viewer_part = "seen"

    def ask(self, request: Request, batch: Batch) -> Asking:
        ids = related_ids(batch)
        seen = among(ids, request.seen_ids)
        if (in_table := (yield Seen(ids))) is not None:
            seen |= in_table
        return remove_related(batch, ids, seen, "was already seen")
