"""Removes posts with no author or no content."""

from feedsieve.filters.base import Filter
from feedsieve.filters.verdict import Verdict
from feedsieve.schemas import Batch, Request


class CoreDataHydration(Filter):
    def apply(self, request: Request, batch: Batch) -> Verdict:
        return (
            Verdict(batch)
            .remove(batch.author_id == 0, "it has no author")
            .remove(~(batch.has_text() | batch.is_true("has_media")), "it has no text and no media")
        )
