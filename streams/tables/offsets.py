"""How far a table that mirrors a compacted topic has come. It is written in one script with the rows.

A Redis that restarts, fails over or returns from a snapshot so says itself where to go on from. It is one string,
with a slot for each partition, so that a lookup gets it in the same MGET as its rows.
"""

import struct
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from feedsieve.streams.tables.connection import Command, Redis, script

MirroredTable = Literal["labels", "viewers", "relations"]

_SLOT = struct.Struct("<16sq?")


class Place(NamedTuple):
    """Of one partition. A slot that was never written reads as the default."""

    topic_id: bytes = bytes(16)
    offset: int = 0  # the first that is not applied
    is_whole: bool = False  # it has caught up since it was last empty

    def in_topic(self, topic_id: bytes) -> "Place":
        """Offsets mean nothing in a topic that was made anew."""
        return self if topic_id == self.topic_id else Place(topic_id)


@dataclass
class Changes:
    """Each write's key comes right after the command's name."""

    expected: dict[str, bytes | None] = field(default_factory=dict)
    writes: list[Command] = field(default_factory=list)


def offsets_key(redis: Redis, table: MirroredTable) -> str:
    return f"{redis.prefix}offsets:{table}"


def unpack_places(stored: bytes | None) -> dict[int, Place]:
    return dict(enumerate(map(Place._make, _SLOT.iter_unpack(stored or b""))))


def pack_places(places: Mapping[int, Place]) -> bytes:
    return b"".join(_SLOT.pack(*places.get(partition, Place())) for partition in range(max(places, default=-1) + 1))


async def write_with_offsets(
    redis: Redis, table: MirroredTable, moves: Mapping[int, tuple[Place, Place]], changes: Changes
) -> bool:
    """Writes all or, if a partition is not at its first place or a key is not as expected, nothing."""
    keys = dict.fromkeys([offsets_key(redis, table), *changes.expected, *(write[1] for write in changes.writes)])
    arguments: list[str | bytes | int | float] = [len(moves), len(changes.expected)]
    for partition, (old, new) in moves.items():
        arguments += partition * _SLOT.size, _SLOT.pack(*old), _SLOT.pack(*new)
    arguments += [value or b"" for value in changes.expected.values()]
    for write in changes.writes:
        arguments += len(write), *write
    return bool(await redis.one(*script("write_with_offsets"), len(keys), *keys, *arguments))
