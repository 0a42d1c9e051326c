"""The built-in scorer: keeps a producer's score, and otherwise scores by engagement and recency."""

import numpy as np

from feedsieve.schemas import Request
from feedsieve.schemas.columns.columns import Columns
from feedsieve.schemas.model.records import Scores

_HALF_LIFE_MS = 6 * 3_600_000


def baseline_scores(request: Request, posts: Columns) -> Scores:
    posted_at, _ = posts.posted_at()
    age = np.maximum(float(request.requested_at_ms) - posted_at, 0)
    appeal = 1 + np.log1p(np.maximum(posts.engagement_count, 0))
    scores: Scores = appeal * np.exp2(-age / _HALF_LIFE_MS)
    return np.where(posts.has("score"), posts.score, scores) if posts.uses("score") else scores
