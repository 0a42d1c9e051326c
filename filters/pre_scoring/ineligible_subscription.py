"""Removes subscriber-only posts of authors to whom the viewer does not subscribe."""

from feedsieve.filters.machinery.base import Filter
from feedsieve.filters.machinery.verdict import Verdict
from feedsieve.schemas import Batch, Request
from feedsieve.schemas.idsets import among


class IneligibleSubscription(Filter):
    needs_features = ("subscribed_user_ids",)

    def apply(self, request: Request, batch: Batch) -> Verdict:
        authors = batch.subscription_author_id
        locked = (authors != 0) & ~among(authors, request.user_features.subscribed_user_ids)
        return Verdict(batch).remove(locked, "it is for subscribers of {}, and the viewer is not one", authors)
