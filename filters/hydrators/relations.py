"""Adds the viewer's stored blocks, mutes, follows, subscriptions and muted words to their user_features."""

import numpy as np

from feedsieve.filters.engine.context import Context
from feedsieve.filters.engine.queries import UNREAD, Staleness, StoredRelations
from feedsieve.filters.engine.roles import Hydrator
from feedsieve.schemas.columns.columns import Columns

_FEATURES = [
    *("blocked_user_ids", "blocked_by_user_ids", "muted_user_ids"),
    *("followed_user_ids", "subscribed_user_ids", "muted_keywords"),
]


class AddRelations(Hydrator[None]):
    viewer_query = StoredRelations()

    def __init__(self, max_words: int) -> None:
        self._max_words = max_words

    async def hydrate(self, context: Context, posts: Columns) -> None:
        relations, features = await context.ask(StoredRelations()), context.request.user_features
        context.note_staleness(_FEATURES, relations.staleness if relations else UNREAD)
        if not (relations and (relations.ids or relations.words)):
            return
        for name, ids in relations.ids.items():
            setattr(features, name, np.concatenate([getattr(features, name), ids]))
        if len(relations.words) > self._max_words:
            relations = relations._replace(words=relations.words[-self._max_words :])
            context.note_staleness(["muted_keywords"], Staleness("too many muted words", has_lost_rows=False))
        if relations.words:
            features.muted_keywords = [*features.muted_keywords, *relations.words]
        context.relations = relations
