"""How far a table that mirrors a compacted topic has come. It is written in one script with the rows.

A Redis that restarts, fails over or returns from a snapshot so says itself where to go on from. It is one string,
with a slot for each partition, so that a lookup gets it in the same MGET as its rows. Each bucket has its own.
"""

import struct
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from feedsieve.streams.errors import UnavailableError
from feedsieve.streams.redis.buckets import Bucket, Family
from feedsieve.streams.redis.connection import Command, Redis
from feedsieve.streams.tables.common.scripts import script

_SLOT = struct.Struct("<16sq?")


class Place(NamedTuple):
    """Of one partition. A slot that was never written reads as the default."""

    topic_id: bytes = bytes(16)
    offset: int = 0  # the first that is not applied
    is_whole: bool = False  # it has caught up since it was last empty

    def in_topic(self, topic_id: bytes) -> "Place":
        """Offsets mean nothing in a topic that was made anew."""
        return self if topic_id == self.topic_id else Place(topic_id)


class Start(bytes):
    """What is expected of a value that was not read whole: only that it starts so."""


@dataclass
class Changes:
    """Each write's key comes right after the command's name. SPLICE key at length bytes replaces part of a string."""

    expected: dict[str, bytes | None] = field(default_factory=dict)
    writes: list[Command] = field(default_factory=list)

    def by_bucket(self, redis: Redis) -> dict[Bucket, "Changes"]:
        if not redis.is_cluster:
            return {redis.prefix: self}
        parts: defaultdict[Bucket, Changes] = defaultdict(Changes)
        for key, value in self.expected.items():
            parts[redis.bucket_of(key)].expected[key] = value
        for write in self.writes:
            parts[redis.bucket_of(str(write[1]))].writes.append(write)
        return parts


# For each partition, the place at which it must be, and its new one.
Moves = Mapping[int, tuple[Place, Place]]


def offsets_key(bucket: Bucket, table: str) -> str:
    return f"{bucket}offsets:{table}"


async def read_offsets(redis: Redis, table: str, family: Family) -> dict[Bucket, bytes | UnavailableError | None]:
    buckets = redis.buckets(family)
    return dict(zip(buckets, await redis.attempt([("GET", offsets_key(one, table)) for one in buckets]), strict=True))


def unpack_places(stored: bytes | None) -> dict[int, Place]:
    return dict(enumerate(map(Place._make, _SLOT.iter_unpack(stored or b""))))


def pack_places(places: Mapping[int, Place]) -> bytes:
    return b"".join(_SLOT.pack(*places.get(partition, Place())) for partition in range(max(places, default=-1) + 1))


async def write_with_offsets(redis: Redis, table: str, moves: Moves, changes: Changes) -> bool:
    """In the buckets that the changes are for. False if any of them was not as expected: the others are written."""
    writes = {bucket: (moves, part) for bucket, part in changes.by_bucket(redis).items()}
    outcomes = (await write_buckets(redis, table, writes)).values()
    if error := next((one for one in outcomes if isinstance(one, UnavailableError)), None):
        raise error
    return all(outcomes)


async def write_buckets(
    redis: Redis, table: str, writes: Mapping[Bucket, tuple[Moves, Changes]]
) -> dict[Bucket, int | UnavailableError]:
    """Each bucket writes all (1) or, if a partition is not at its first place or a key not as expected, nothing (0)."""
    commands = [_write_command(offsets_key(bucket, table), *own) for bucket, own in writes.items()]
    return dict(zip(writes, await redis.attempt(commands), strict=True))


def _write_command(offsets: str, moves: Moves, changes: Changes) -> Command:
    keys = dict.fromkeys([offsets, *changes.expected, *(write[1] for write in changes.writes)])
    arguments: list[str | bytes | int | float] = [len(moves), len(changes.expected)]
    for partition, (old, new) in moves.items():
        arguments += partition * _SLOT.size, _SLOT.pack(*old), _SLOT.pack(*new)
    arguments += [(b"^" if isinstance(value, Start) else b"=") + (value or b"") for value in changes.expected.values()]
    for write in changes.writes:
        arguments += len(write), *write
    return *script("write_with_offsets"), len(keys), *keys, *arguments
