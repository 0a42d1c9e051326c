"""Shares a consumer group with workers of 0.1, for as long as one is there.

Those offer only round-robin assignment, which stops every partition at each rebalance, and librdkafka cannot offer that
and our incremental one together. So a worker that is turned away joins as they do, under a client id that says so.
Once only such members are left, each goes back.
"""

import asyncio
import contextlib
import logging
from collections.abc import Awaitable, Callable
from typing import Any

from feedsieve.streams.errors import UnavailableError
from feedsieve.streams.kafka.librdkafka.subscription import Subscription

log = logging.getLogger("feedsieve.kafka")

_GUEST = "feedsieve-upgrading"
_LOOK_SECONDS = 0.5


async def follow_older_members(
    subscription: Subscription, options: dict[str, Any], client_ids: Callable[[], Awaitable[set[str]]]
) -> None:
    async def has_older_members() -> bool:
        while True:
            with contextlib.suppress(UnavailableError):
                return bool(await client_ids() - {_GUEST})
            await asyncio.sleep(_LOOK_SECONDS)

    group, refused = options["group.id"], subscription.refused
    while await refused.wait():
        if await has_older_members() and refused.is_set():
            log.info("%s has older workers, so each rebalance stops all of its partitions until they have gone", group)
            await subscription.rejoin(options | {"partition.assignment.strategy": "roundrobin", "client.id": _GUEST})
            while not refused.is_set() and await has_older_members():  # noqa: ASYNC110 - nothing would tell us
                await asyncio.sleep(_LOOK_SECONDS)
            log.info("%s has no older workers any more", group)
            await subscription.rejoin(options)
        await asyncio.sleep(_LOOK_SECONDS)
