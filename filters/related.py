"""A post's related ids: its own, its original's and its parent's."""

import numpy as np

from feedsieve.filters.verdict import Verdict
from feedsieve.schemas import Batch
from feedsieve.schemas.records import Ids, Mask


def related_ids(batch: Batch) -> Ids:
    return np.concatenate([batch.tweet_id, batch.retweeted_tweet_id, batch.in_reply_to_tweet_id])


def remove_related(batch: Batch, ids: Ids, found: Mask, what_happened: str) -> Verdict:
    """`found` is a mask over `ids`, which is related_ids(batch)."""
    own, original, parent = found.reshape(3, -1)
    _, original_ids, parent_ids = ids.reshape(3, -1)
    return (
        Verdict(batch)
        .remove(own, f"it {what_happened}")
        .remove(original, f"its original, {{}}, {what_happened}", original_ids)
        .remove(parent, f"its parent, {{}}, {what_happened}", parent_ids)
    )
