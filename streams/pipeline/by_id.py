"""What the stages after pre-scoring do for a request by id, since a message has its candidates as they were sent."""

import numpy as np

from feedsieve.config import Settings
from feedsieve.filters.engine.context import Context
from feedsieve.filters.hydrators.stored_posts import AddStoredPosts
from feedsieve.filters.pre_scoring.not_filled_in import CORE_DATA
from feedsieve.schemas import BadInputError
from feedsieve.schemas.columns.columns import Columns
from feedsieve.schemas.model.records import Scores
from feedsieve.streams.pipeline.baseline_scorer import baseline_scores

_DOUBLE = np.dtype("<f8")


class LaterReadings:
    """For any other request, each of these leaves things as they are."""

    def __init__(self, settings: Settings) -> None:
        self.hydrator = AddStoredPosts(settings.limits) if settings.posts.enabled else None
        self._carries_baseline = settings.scorer == "baseline" and settings.worker.hops == "topics"

    async def fill_in(self, context: Context, posts: Columns, count: int | None = None) -> Columns:
        """Of these posts, it fills in at least the first `count`."""
        if not _is_bare(context):
            return posts
        if not self.hydrator:
            raise BadInputError("the request was filled in from the posts table, but posts.enabled is false here")
        filled = await self.hydrator.fill_in(context, None if count is None else posts.rows[:count])
        context.candidates.fill_in_authors()
        return filled.select(posts.rows)

    async def fill_in_to_score(self, context: Context, posts: Columns) -> Columns:
        """No filter runs in the scorer stage, which must itself say that the table was in trouble."""
        posts, filled_in = await self.fill_in(context, posts), context.candidates.filled_in
        if filled_in and filled_in.problem and CORE_DATA not in context.degraded:
            context.degraded.append(CORE_DATA)
        return posts

    def carry_baseline(self, context: Context, kept: Columns) -> None:
        """Pre-scoring has the posts at hand, and so spares the scorer stage the table."""
        if context.candidates.filled_in and self._carries_baseline and not kept.has("score").all():
            context.carried.baseline = baseline_scores(context.request, kept).astype(_DOUBLE).tobytes()

    async def baseline(self, context: Context, posts: Columns) -> Scores:
        carried, context.carried.baseline = context.carried.baseline, b""
        if len(carried) == _DOUBLE.itemsize * len(posts):
            return np.frombuffer(carried, _DOUBLE)
        if _is_bare(context) and not posts.has("score").all():
            posts = await self.fill_in_to_score(context, posts)
        return baseline_scores(context.request, posts)


def _is_bare(context: Context) -> bool:
    """Whether its candidates were filled in before its message was written, and are not now."""
    return context.carried.revisions is not None and not context.candidates.filled_in
