"""Puts the scored posts in order."""

import numpy as np

from feedsieve.filters.engine.context import Context
from feedsieve.schemas.columns.columns import Columns
from feedsieve.schemas.columns.idsets import index_in


def best_first(context: Context, posts: Columns) -> Columns:
    """Ties keep their order, and NaN goes last. For a cursor that is given again, its page comes first as it was."""
    costs = -posts.score
    order = costs.argsort()
    ranked = costs[order]
    # The quick sort is several times faster, and is right when no two scores are alike.
    if np.count_nonzero(ranked[:-1] < ranked[1:]) < len(order) - 1:
        order = costs.argsort(kind="stable")
    if again := context.carried.again:
        places = index_in(posts.tweet_id[order], np.array(again, np.int64))
        order = order[np.where(places < 0, len(again), places).argsort(kind="stable")]
    return posts.select(order)
