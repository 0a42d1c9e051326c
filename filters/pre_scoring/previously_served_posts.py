"""Keeps the posts of earlier pages off the next one.

This is for requests with no cursor. earlier_in_scroll.py serves the others.
"""

import numpy as np

from feedsieve.config.rules import ServedSettings
from feedsieve.filters.engine.context import Context
from feedsieve.filters.engine.findings import Findings
from feedsieve.filters.engine.roles import LookupFilter
from feedsieve.filters.facts.fields import RELATED_FIELDS
from feedsieve.filters.pre_scoring.previously_seen_posts import related_findings
from feedsieve.schemas import Request
from feedsieve.schemas.columns.columns import Columns
from feedsieve.schemas.columns.idsets import among
from feedsieve.schemas.model.records import Ids


class PreviouslyServedPosts(LookupFilter[Ids | None]):
    def __init__(self, settings: ServedSettings) -> None:
        self._always = settings.always

    def applies_to(self, request: Request) -> bool:
        return (self._always or request.is_bottom_request) and request.cursor is None

    def judge(self, context: Context, posts: Columns, in_table: Ids | None) -> Findings:
        related, served = posts.ties(*RELATED_FIELDS, under=posts.alive), context.request.served_ids
        if in_table is not None:
            served = np.concatenate([served, in_table])
        return related_findings(related, among(related.ids, served), "was on an earlier page")
