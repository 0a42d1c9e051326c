"""Puts the scored posts in order."""

import numpy as np

from feedsieve.filters.engine.context import Context
from feedsieve.schemas.columns.columns import Columns
from feedsieve.schemas.columns.idsets import index_in
from feedsieve.schemas.model.records import Scores


def best_first(context: Context, posts: Columns) -> Columns:
    """NaN goes last."""
    return _cheapest_first(context, posts, -posts.score)


def newest_first(context: Context, posts: Columns) -> Columns:
    """A post with no time goes last."""
    times, has_time = posts.posted_at()
    return _cheapest_first(context, posts, np.where(has_time, -times.astype(np.float64), np.nan))


def _cheapest_first(context: Context, posts: Columns, costs: Scores) -> Columns:
    """Ties keep their order. For a cursor that is given again, its page comes first as it was."""
    order = costs.argsort()
    ranked = costs[order]
    # The quick sort is several times faster, and is right when no two scores are alike.
    if np.count_nonzero(ranked[:-1] < ranked[1:]) < len(order) - 1:
        order = costs.argsort(kind="stable")
    if again := context.carried.again:
        places = index_in(posts.tweet_id[order], np.array(again, np.int64))
        order = order[np.where(places < 0, len(again), places).argsort(kind="stable")]
    return posts.select(order)
