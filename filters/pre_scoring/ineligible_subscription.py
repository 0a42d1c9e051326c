"""Removes subscriber-only posts of authors to whom the viewer does not subscribe."""

from feedsieve.filters.engine.context import Context
from feedsieve.filters.engine.findings import Findings
from feedsieve.filters.engine.roles import MaskFilter
from feedsieve.filters.facts.fields import is_written_by_viewer
from feedsieve.filters.facts.reasons import Withheld
from feedsieve.schemas import id_hash
from feedsieve.schemas.columns.columns import Columns
from feedsieve.schemas.columns.idsets import among
from feedsieve.schemas.columns.rows import pick


class IneligibleSubscription(MaskFilter):
    needs_features = ("subscribed_user_ids",)
    judges_shown = True

    def judge(self, context: Context, posts: Columns) -> Findings:
        rows, authors, _ = posts.ties("subscription_author_id")
        if len(rows):
            reason = "it is for subscribers of {}, and the viewer is not one"
            if "subscribed_user_ids" in context.unknown_features:
                reason = Withheld("it is for subscribers of {}, and the viewer's subscriptions could not be read")
            locked = ~among(authors, context.request.user_features.subscribed_user_ids)
            viewer = id_hash(context.request.user_id)
            locked &= authors != viewer
            if viewer in pick(posts.author_id, rows).tolist():
                locked &= ~is_written_by_viewer(context.request, posts)[rows]
            yield pick(rows, locked), reason, pick(authors, locked)

    def at_risk(self, context: Context, posts: Columns) -> None:
        """With no subscriptions known, every such post is gone already."""
