"""Copies the tables from one Redis to a cluster, where each key gets its bucket's name before its own.

Values are read and written by their type. RESTORE needs a permission of its own, and a target of the same make.
"""

import re
from collections import Counter
from collections.abc import AsyncIterator

from feedsieve.config import SettingsError
from feedsieve.streams.errors import UnavailableError
from feedsieve.streams.redis.connection import Command, Redis
from feedsieve.streams.tables.common.offsets import offsets_key, read_offsets
from feedsieve.streams.tables.common.placement import Stored
from feedsieve.streams.tables.common.scripts import script
from feedsieve.streams.tables.declared import MIRRORS, TABLES

_KEYS_AT_ONCE = 500
_PLACEMENTS = {kind: placement for table in TABLES.values() for kind, placement in table.keys.items()}


async def copy_tables(source: Redis, target: Redis) -> Counter[str]:
    """The number of keys of each kind. The source is only read, and a copy that was cut short can be run again."""
    if source.is_cluster or not target.is_cluster:
        raise SettingsError("--from must be one Redis, and redis.url a Redis Cluster")
    for table, mirror in MIRRORS.items():
        for held in (await read_offsets(target, table, mirror.family)).values():
            if isinstance(held, UnavailableError):
                raise held
            if held:
                raise SettingsError(
                    f"the cluster already has tables under {target.prefix}, from a worker or a finished copy; "
                    "stop its workers and empty it first"
                )
    # Read before the rows and written after them, so that they never vouch for a row that is not there.
    offsets = await source.values(offsets_key(source.prefix, table) for table in MIRRORS)

    counts: Counter[str] = Counter()
    async for found in _scan(source):
        commands: list[Command] = []
        for stored in found:
            if (kind := stored.name.partition(":")[0]) in ("offsets", "ready"):
                continue
            if kind not in _PLACEMENTS:
                raise SettingsError(f"--from has a key of a kind that this release does not know: {kind[:40]}")
            counts[kind] += 1
            for bucket, value in _PLACEMENTS[kind](target, stored).items():
                commands += _writes(bucket + stored.name, stored._replace(value=value))
        await target.call(*commands)
    if not counts and not any(offsets.values()):
        raise SettingsError(f"--from has no key that starts with {source.prefix}; check its database and the prefix")
    commands = []
    for (table, mirror), places in zip(MIRRORS.items(), offsets.values(), strict=True):
        commands += [("SET", offsets_key(bucket, table), places) for bucket in target.buckets(mirror.family) if places]
    await target.call(*commands)
    return counts


async def _scan(redis: Redis) -> AsyncIterator[list[Stored]]:
    pattern, cursor = re.sub(r"([][*?\\])", r"\\\1", redis.prefix) + "*", None
    while cursor != b"0":
        cursor, keys = await redis.one("SCAN", cursor or 0, "MATCH", pattern, "COUNT", _KEYS_AT_ONCE)
        if keys:
            replies = await redis.one(*script("read_whole"), len(keys), *keys)
            names = (key.decode().removeprefix(redis.prefix) for key in keys)
            yield [Stored(name, *one) for name, one in zip(names, replies, strict=True) if one[0] != b"none"]


def _writes(key: str, stored: Stored) -> list[Command]:
    expires = stored.expires_in_ms >= 0
    if stored.type == b"string":
        return [("SET", key, stored.value, *("PX", stored.expires_in_ms + 1) * expires)]
    write = "HSET" if stored.type == b"hash" else "ZADD"
    return [("DEL", key), (write, key, *stored.value), *[("PEXPIRE", key, stored.expires_in_ms + 1)] * expires]
