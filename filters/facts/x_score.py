"""Authors' quality, from 0 to 100. docs/reference/filters.md explains the formula."""

import numpy as np

from feedsieve.schemas.model.records import Ids, Scores


def x_score_tenths(histories: Ids, followers: Ids) -> Ids:
    """Gives ten times the score. `histories` has the rows posts, likes, reposts and replies."""
    posts, likes, reposts, replies = np.maximum(histories, 0.0)
    audience = np.maximum(followers, 0.0)
    points_per_post = (likes + 2 * reposts + 3 * replies) / np.maximum(posts, 5)
    resonance = np.minimum(1.0, points_per_post / np.sqrt(np.maximum(audience, 100)))
    reach = np.minimum(1.0, np.log10(1 + audience) / 6)
    activity = np.minimum(1.0, posts / 20)
    return _in_tenths(60 * resonance + 25 * reach + 15 * activity)


def _in_tenths(exact: Scores) -> Ids:
    """NumPy's rounding multiplies first, which can make a tie of a number that is none."""
    tenths = 10 * exact
    rounded = np.rint(tenths)
    ties = (np.abs(tenths - rounded) == 0.5).nonzero()[0]
    rounded[ties] = [round(10 * round(one, 1)) for one in exact[ties].tolist()]
    return rounded.astype(np.int64)
