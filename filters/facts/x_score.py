"""Authors' quality, from 0 to 100. docs/author-gate.md explains the formula."""

import numpy as np

from feedsieve.schemas.model.records import Ids, Scores


def x_scores(histories: Ids, followers: Ids) -> Scores:
    """`histories` has the rows posts, likes, reposts and replies, and a column for each author."""
    posts, likes, reposts, replies = histories.astype(np.float64)
    audience = np.maximum(followers, 0.0)
    points_per_post = (likes + 2 * reposts + 3 * replies) / np.maximum(posts, 5)
    resonance = np.minimum(1.0, points_per_post / np.sqrt(np.maximum(audience, 100)))
    reach = np.minimum(1.0, np.log10(1 + audience) / 6)
    activity = np.minimum(1.0, posts / 20)
    return _in_tenths(60 * resonance + 25 * reach + 15 * activity)


def _in_tenths(exact: Scores) -> Scores:
    """NumPy's rounding multiplies first, which can make a tie of a number that is none."""
    tenths = 10 * exact
    rounded = np.rint(tenths)
    ties = (np.abs(tenths - rounded) == 0.5).nonzero()[0]
    rounded /= 10
    rounded[ties] = [round(one, 1) for one in exact[ties].tolist()]
    return rounded
