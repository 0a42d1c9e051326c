"""The markers that tell a whole table from an emptied Redis. worker/rebuild.py sets them."""

from typing import Literal

from feedsieve.streams.errors import UnavailableError
from feedsieve.streams.tables.connection import Redis

RebuiltTable = Literal["labels", "viewers"]


def ready_key(redis: Redis, table: RebuiltTable) -> str:
    return f"{redis.prefix}ready:{table}"


def not_ready(table: RebuiltTable) -> str:
    return f"the {table} table is being rebuilt from its topic"


async def require_ready(redis: Redis, table: RebuiltTable) -> None:
    if await redis.one("GET", ready_key(redis, table)) is None:
        raise UnavailableError(not_ready(table))
