"""The built-in scorer: keeps a producer's score, and otherwise scores by engagement and recency."""

import numpy as np

from feedsieve.schemas import Request
from feedsieve.schemas.columns.columns import Columns
from feedsieve.schemas.model.records import Scores

_HALF_LIFE_MS = 6 * 3_600_000
# As arrays, which NumPy takes faster than numbers.
_NONE, _ONE, _HALVING_MS = np.array(0.0), np.array(1.0), np.array(-float(_HALF_LIFE_MS))


def baseline_scores(request: Request, posts: Columns) -> Scores:
    age = np.maximum(float(request.requested_at_ms) - posts.posted_at()[0].astype(np.float64), _NONE)
    appeal = _ONE + np.log1p(np.maximum(posts.engagement_count.astype(np.float64), _NONE))
    scores: Scores = appeal * np.exp2(age / _HALVING_MS)
    return np.where(posts.has("score"), posts.score, scores) if posts.uses("score") else scores
