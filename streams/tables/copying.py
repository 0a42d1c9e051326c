"""Copies the tables from one Redis to a cluster, where each key gets its bucket's name before its own.

Values are read and written by their type. RESTORE needs a permission of its own, and a target of the same make.
"""

import re
from collections import Counter, defaultdict
from collections.abc import AsyncIterator
from typing import Any, NamedTuple, get_args

from feedsieve.config import SettingsError
from feedsieve.schemas.model.ids import as_id, id_in_key
from feedsieve.streams.errors import UnavailableError
from feedsieve.streams.redis.buckets import Bucket, tag_of_viewer
from feedsieve.streams.redis.connection import Command, Redis
from feedsieve.streams.tables.offsets import MirroredTable, buckets_of, offsets_key, read_offsets
from feedsieve.streams.tables.scripts import script

_KEYS_AT_ONCE = 500
_OF_A_VIEWER = re.compile(
    r"(?:seen|served|scroll|scrolls-of|viewer|viewer-stamp|relations|related|trace|traces-of|erasing):\{?(-?\w+)"
)
_OF_A_TARGET = re.compile(r"(?:labels|author):\w+:(-?\w+)")


class _Stored(NamedTuple):
    type: bytes
    expires_in_ms: int  # negative for never
    value: Any  # pairs are in the order in which they are written


async def copy_tables(source: Redis, target: Redis) -> Counter[str]:
    """The number of keys of each kind. The source is only read, and a copy that was cut short can be run again."""
    if source.is_cluster or not target.is_cluster:
        raise SettingsError("--from must be one Redis, and redis.url a Redis Cluster")
    tables = get_args(MirroredTable)
    for table in tables:
        for held in (await read_offsets(target, table)).values():
            if isinstance(held, UnavailableError):
                raise held
            if held:
                raise SettingsError(
                    f"the cluster already has tables under {target.prefix}, from a worker or a finished copy; "
                    "stop its workers and empty it first"
                )
    # Read before the rows and written after them, so that they never vouch for a row that is not there.
    offsets = await source.values(offsets_key(source.prefix, table) for table in tables)

    counts: Counter[str] = Counter()
    async for found in _scan(source):
        commands: list[Command] = []
        for name, stored in found.items():
            if (kind := name.partition(":")[0]) not in ("offsets", "ready"):
                counts[kind] += 1
                for bucket, part in _place(target, name, stored).items():
                    commands += _writes(bucket + name, part)
        await target.call(*commands)
    if not counts and not any(offsets.values()):
        raise SettingsError(f"--from has no key that starts with {source.prefix}; check its database and the prefix")
    commands = []
    for table, places in zip(tables, offsets.values(), strict=True):
        commands += [("SET", offsets_key(bucket, table), places) for bucket in buckets_of(target, table) if places]
    await target.call(*commands)
    return counts


async def _scan(redis: Redis) -> AsyncIterator[dict[str, _Stored]]:
    """By their names after the prefix."""
    pattern, cursor = re.sub(r"([][*?\\])", r"\\\1", redis.prefix) + "*", None
    while cursor != b"0":
        cursor, keys = await redis.one("SCAN", cursor or 0, "MATCH", pattern, "COUNT", _KEYS_AT_ONCE)
        if keys:
            replies = await redis.one(*script("read_whole"), len(keys), *keys)
            names = (key.decode().removeprefix(redis.prefix) for key in keys)
            yield {name: _Stored(*one) for name, one in zip(names, replies, strict=True) if one[0] != b"none"}


def _place(target: Redis, name: str, stored: _Stored) -> dict[Bucket, _Stored]:
    if named := _OF_A_VIEWER.match(name):
        return {target.viewer_bucket(named[1]): stored}
    if named := _OF_A_TARGET.match(name):
        return {target.target_bucket(named[1]): stored}
    if name.startswith("erased:x"):
        return {target.prefix + tag_of_viewer(bytes.fromhex(name.removeprefix("erased:x"))): stored}
    if name.startswith("trace-viewer:"):
        return {target.viewer_bucket(stored.value.decode()): stored}
    if name == "erasing":
        shares: defaultdict[Bucket, list[Any]] = defaultdict(list)
        for score, user in zip(stored.value[::2], stored.value[1::2], strict=True):
            shares[target.viewer_bucket(id_in_key(as_id(user.decode())))] += score, user
        return {bucket: stored._replace(value=own) for bucket, own in shares.items()}
    if name in ("trace-index", "trace-sizes"):
        return {bucket: stored._replace(value=own) for bucket, own in _share_out(target, stored).items()}
    raise SettingsError(f"--from has a key of a kind that this release does not know: {name.partition(':')[0][:40]}")


def _share_out(target: Redis, stored: _Stored) -> dict[Bucket, list[Any]]:
    """Each bucket lists and weighs its own traces."""
    shares: defaultdict[Bucket, list[Any]] = defaultdict(list)
    is_sizes = stored.type == b"hash"
    for pair in zip(stored.value[::2], stored.value[1::2], strict=True):
        if (member := pair[0 if is_sizes else 1]) != b"total":
            shares[target.viewer_bucket(member.partition(b":")[0].decode())] += pair
    if is_sizes:
        for share in shares.values():
            share += "total", sum(map(int, share[1::2]))
    return shares


def _writes(key: str, stored: _Stored) -> list[Command]:
    expires = stored.expires_in_ms >= 0
    if stored.type == b"string":
        return [("SET", key, stored.value, *("PX", stored.expires_in_ms + 1) * expires)]
    write = "HSET" if stored.type == b"hash" else "ZADD"
    return [("DEL", key), (write, key, *stored.value), *[("PEXPIRE", key, stored.expires_in_ms + 1)] * expires]
