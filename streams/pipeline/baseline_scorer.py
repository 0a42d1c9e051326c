"""The built-in scorer: keeps a producer's score, and otherwise scores by engagement and recency."""

import numpy as np

from feedsieve.schemas import Batch, Request
from feedsieve.schemas.model.records import Scores

_HALF_LIFE_MS = 6 * 3_600_000


def baseline_scores(request: Request, batch: Batch) -> Scores:
    posted_at, _ = batch.posted_at()
    age = np.maximum(float(request.requested_at_ms) - posted_at, 0)
    appeal = 1 + np.log1p(np.maximum(batch.engagement_count, 0))
    scores: Scores = appeal * np.exp2(-age / _HALF_LIFE_MS)
    return np.where(batch.has("score"), batch.score, scores) if batch.uses("score") else scores
