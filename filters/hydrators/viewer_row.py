"""Fills in user_features from the viewer's stored row. A field that the request gives, even empty, wins.

The exception is `restricted`, which holds if either says so.
"""

from feedsieve.filters.engine.context import Context
from feedsieve.filters.engine.queries import UNREAD, StoredFeatures
from feedsieve.filters.engine.roles import Hydrator
from feedsieve.schemas.columns.columns import Columns
from feedsieve.schemas.model.request import FEATURE_NAMES


class AddViewerRow(Hydrator[None]):
    viewer_query = StoredFeatures()

    async def hydrate(self, context: Context, posts: Columns) -> None:
        given = context.scanned.given_features()
        if not given.get("restricted"):
            given.pop("restricted", None)
        if not (wanted := [name for name in FEATURE_NAMES if name not in given]):
            return
        row = await context.ask(StoredFeatures())
        context.note_staleness(wanted, row.staleness if row else UNREAD)
        if row and row.features:
            context.scanned.set("user_features", row.features | given)
            context.request.user_features = context.scanned.request().user_features
        if "restricted" in context.unknown_features:
            context.request.user_features.restricted = True
