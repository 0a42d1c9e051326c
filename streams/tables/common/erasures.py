"""When each viewer was last erased, so that what was sent before then and comes late is not stored.

The value is the tombstone's stamp, and then :1 once the viewer's history is gone. The key holds a digest in place of
the id, and expires.
"""

import contextlib
from typing import Any

from feedsieve.config import Settings
from feedsieve.schemas.model.ids import Id, id_in_key
from feedsieve.streams.redis.buckets import digest_of
from feedsieve.streams.redis.connection import Command, Redis
from feedsieve.streams.redis.shards import SlotMovingError
from feedsieve.streams.tables.common.scripts import script
from feedsieve.streams.tables.common.stamps import TOMBSTONE_KEEP_MS, Origin, Stamp, pack_stamp, unpack_stamp
from feedsieve.streams.timing import CLOCK_SKEW_MS, now_ms


def erasure_key(redis: Redis, user_id: Id) -> str:
    user = id_in_key(user_id)
    return f"{redis.viewer_bucket(user)}erased:x{digest_of(user).hex()}"


async def note_erasure(redis: Redis, settings: Settings, user_id: Id, tombstone: Origin) -> tuple[Stamp, bool]:
    """Gives the erasure's stamp, and whether it has been carried out before."""
    key, now = erasure_key(redis, user_id), now_ms()
    if not (time_ms := tombstone.time_ms) or time_ms > now:
        # It counts from when it was first read. If Redis has lost that time, any guess might cover later writes.
        noted = unpack_stamp(await redis.one("GET", key))
        time_ms = min(noted[0], now) if noted and tuple(noted[1:]) == tombstone[1:3] else 0 if time_ms == 0 else now
    stamp = time_ms, tombstone.partition, tombstone.offset
    arguments = time_ms, pack_stamp(stamp), _keep_ms(settings), now + CLOCK_SKEW_MS
    return stamp, bool(await redis.one(*script("erased", "erase"), 1, key, *arguments))


async def mark_as_carried_out(redis: Redis, user_id: Id, stamp: Stamp) -> None:
    await redis.one(*script("erase_done"), 1, erasure_key(redis, user_id), pack_stamp(stamp))


async def store_unless_erased(redis: Redis, user_id: Id, *runs: tuple[str, str, Command]) -> list[Any]:
    """Runs scripts that each write one key of a viewer's. A run is the script's name, that key, and its arguments."""
    erasure = erasure_key(redis, user_id)
    with contextlib.suppress(SlotMovingError):
        return await redis.call(*[(*script("erased", name), 2, key, erasure, *rest) for name, key, rest in runs])
    # While the slot moves a script can have only one key, so it is given the stamp, which is checked again after it.
    stamp = await redis.one("GET", erasure)
    replies = await redis.call(*[(*script("erased", name), 1, key, *rest, stamp or "") for name, key, rest in runs])
    if await redis.one("GET", erasure) not in (stamp, None):
        await redis.call(*[("DEL", key) for _, key, _ in runs])
    return replies


def _keep_ms(settings: Settings) -> int:
    """For as long as Kafka may hold something that was sent before it. A message outlasts retention by a quarter."""
    hours = max(settings.kafka.retention_hours.model_dump().values())
    return max(TOMBSTONE_KEEP_MS, round(1.25 * hours * 3_600_000))
