"""The served table: for each viewer, a hash from request id to that page.

A page is a header (the request's time, a running number) and its ids. Pages are tagged by request, and
aged by request time, so that a redelivered request gets the same feed.
"""

import struct
from collections.abc import Mapping

import numpy as np

from feedsieve.config import Settings
from feedsieve.filters.engine.queries import Claim
from feedsieve.schemas import Request
from feedsieve.schemas.columns.idsets import among
from feedsieve.schemas.model.ids import Id
from feedsieve.schemas.model.records import Ids, pack_ids, unpack_ids
from feedsieve.streams.redis.connection import Command, Redis
from feedsieve.streams.tables.erasures import store_unless_erased

PAGE_HEADER = struct.Struct("<qI")
# Lua's numbers are doubles.
_MAX_TIME = 2**53


def on_other_pages(pages: Mapping[bytes, bytes], request: Request, keep_ms: int) -> Ids:
    own_name, oldest = request.request_id.encode(), request.requested_at_ms - keep_ms
    others = [
        page[PAGE_HEADER.size :]
        for name, page in pages.items()
        if name != own_name and PAGE_HEADER.unpack_from(page)[0] >= oldest
    ]
    ids = unpack_ids(b"".join(others))
    if own := pages.get(own_name):
        return ids[~among(ids, unpack_ids(own[PAGE_HEADER.size :]))]
    return ids


class ServedTable:
    def __init__(self, redis: Redis, settings: Settings) -> None:
        self._redis = redis
        self._keep_ms = round(settings.served.minutes * 60_000)
        self._max_ids = settings.served.max_ids

    def key(self, user_id: Id) -> str:
        return self._redis.viewer_key("served", user_id)

    def read_command(self, user_id: Id) -> Command:
        return "HGETALL", self.key(user_id)

    def served_ids(self, fields: list[bytes], request: Request) -> Ids:
        return on_other_pages(dict(zip(fields[::2], fields[1::2], strict=True)), request, self._keep_ms)

    async def claim(self, request: Request, claim: Claim) -> list[int]:
        arguments = (
            request.request_id,
            max(-_MAX_TIME, min(request.requested_at_ms, _MAX_TIME)),
            self._keep_ms,
            self._max_ids,
            claim.size,
            int(claim.recheck),
            pack_ids(np.array([claim.tweet_ids, claim.originals, claim.parents]).T),
            request.sent_at_ms,
        )
        run = "served_claim", self.key(request.user_id), arguments
        passed_over: list[int] = (await store_unless_erased(self._redis, request.user_id, run))[0]
        return passed_over
