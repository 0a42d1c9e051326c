"""Says which bucket of a cluster a key of a single Redis belongs in."""

from collections import defaultdict
from collections.abc import Callable
from typing import Any, NamedTuple

from feedsieve.streams.redis.buckets import Bucket
from feedsieve.streams.redis.connection import Redis


class Stored(NamedTuple):
    name: str  # after the prefix
    type: bytes
    expires_in_ms: int  # negative for never
    value: Any  # as SET, HSET or ZADD takes it


# Gives the value for each bucket that gets a key of that name.
Placement = Callable[[Redis, Stored], dict[Bucket, Any]]


def of_viewer(cluster: Redis, stored: Stored) -> dict[Bucket, Any]:
    """For KIND:USER and KIND:{USER}, whatever follows."""
    return {cluster.viewer_bucket(stored.name.split(":")[1].strip("{}")): stored.value}


def of_target(cluster: Redis, stored: Stored) -> dict[Bucket, Any]:
    """For a name that ends in a post's or an author's id."""
    return {cluster.target_bucket(stored.name.rpartition(":")[2]): stored.value}


def shared_out(cluster: Redis, stored: Stored, user_in: Callable[[str], str | None]) -> dict[Bucket, Any]:
    """For a hash or a sorted set of which each bucket has its own. An entry that names no user is left out."""
    shares: defaultdict[Bucket, list[Any]] = defaultdict(list)
    for pair in zip(stored.value[::2], stored.value[1::2], strict=True):
        if user := user_in(pair[stored.type == b"zset"].decode()):
            shares[cluster.viewer_bucket(user)] += pair
    return shares
