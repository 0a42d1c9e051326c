"""Keeps the posts of earlier pages off the next one.

This is for requests with no cursor. earlier_in_scroll.py serves the others.
"""

import numpy as np

from feedsieve.config.rules import ServedSettings
from feedsieve.filters.engine.base import Asking, LookupFilter
from feedsieve.filters.engine.queries import Served
from feedsieve.filters.facts.related import related_ids, remove_related
from feedsieve.schemas import Batch, Request
from feedsieve.schemas.columns.idsets import among

NAME = "previously_served_posts"


class PreviouslyServedPosts(LookupFilter):
    viewer_part = "served"

    def __init__(self, settings: ServedSettings) -> None:
        self._always = settings.always

    def applies_to(self, request: Request) -> bool:
        return (self._always or request.is_bottom_request) and request.cursor is None

    def ask(self, request: Request, batch: Batch) -> Asking:
        ids, served = related_ids(batch), request.served_ids
        if (in_table := (yield Served())) is not None:
            served = np.concatenate([served, in_table])
        return remove_related(batch, ids, among(ids, served), "was on an earlier page")
