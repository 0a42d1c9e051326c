"""Removes subscriber-only posts of authors to whom the viewer does not subscribe."""

from feedsieve.filters.engine.base import Filter
from feedsieve.filters.engine.verdict import Verdict
from feedsieve.filters.facts.shown import judged_with_shown
from feedsieve.schemas import Batch, Request
from feedsieve.schemas.columns.idsets import among
from feedsieve.schemas.model.records import NO_IDS


class IneligibleSubscription(Filter):
    needs_features = ("subscribed_user_ids",)

    def apply(self, request: Request, batch: Batch) -> Verdict:
        is_unknown = "subscribed_user_ids" in request.unknown_features
        why = "the viewer's subscriptions could not be read" if is_unknown else "the viewer is not one"

        def judge(posts: Batch) -> Verdict:
            authors = posts.subscription_author_id
            locked = (authors != 0) & ~among(authors, request.user_features.subscribed_user_ids)
            return Verdict(posts).remove(locked, f"it is for subscribers of {{}}, and {why}", authors)

        verdict = judged_with_shown(batch, judge) if batch.uses("subscription_author_id") else Verdict(batch)
        verdict.at_risk, verdict.has_withheld = NO_IDS, is_unknown and bool(verdict.groups)
        return verdict
