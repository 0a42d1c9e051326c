"""X's post ids hold the time of posting above their low bits."""

from typing import TypeVar

from feedsieve.schemas.model.records import Ids

EPOCH_MS = 1288834974657
LOW_BITS = 22

_Id = TypeVar("_Id", int, Ids)


def time_in(tweet_id: _Id) -> _Id:
    """EPOCH_MS or less for an id that is too small to hold a time."""
    return (tweet_id >> LOW_BITS) + EPOCH_MS
