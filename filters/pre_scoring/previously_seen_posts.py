"""Removes posts that the viewer has seen, with their reposts and replies."""

import numpy as np

from feedsieve.filters.engine.base import Asking, LookupFilter
from feedsieve.filters.engine.queries import Seen
from feedsieve.filters.facts.related import related_ids, remove_related
from feedsieve.schemas import Batch, Request
from feedsieve.schemas.columns.idsets import among


class PreviouslySeenPosts(LookupFilter):
    viewer_part = "seen"

    def ask(self, request: Request, batch: Batch) -> Asking:
        ids = related_ids(batch)
        seen = among(ids, request.seen_ids)
        if (in_table := (yield Seen())) is not None:
            seen |= in_table(ids)
        if again := request.notes.get("again"):
            # The viewer may have seen this very page, which a cursor that is given again must still show.
            seen &= ~np.tile(among(batch.tweet_id, np.array(again, np.int64)), 3)
        return remove_related(batch, ids, seen, "was already seen")
