"""The served table: for each viewer, a hash from request id to that page.

A page is a header (the request's time, a running number) and its ids. Pages are tagged by request, and
aged by request time, so that a redelivered request gets the same feed.
"""

import struct
from collections import defaultdict
from collections.abc import AsyncIterator, Mapping
from functools import cached_property

import numpy as np

from feedsieve.config import Settings
from feedsieve.filters.engine.queries import Claim, Served
from feedsieve.schemas import Request
from feedsieve.schemas.columns.idsets import among
from feedsieve.schemas.model.ids import Id
from feedsieve.schemas.model.records import NO_IDS, Ids, Record, pack_ids, unpack_ids
from feedsieve.streams.redis.connection import Command
from feedsieve.streams.tables.common.erasures import store_unless_erased
from feedsieve.streams.tables.common.reading import ids_as_text
from feedsieve.streams.tables.common.stores import MemoryStore, RedisStore, answers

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


class ServedTable(RedisStore):
    viewer_query = Served

    @cached_property
    def _keep_ms(self) -> int:
        return round(self.settings.served.minutes * 60_000)

    def key(self, user_id: Id) -> str:
        return self.redis.viewer_key("served", user_id)

    def read_command(self, request: Request) -> Command:
        return "HGETALL", self.key(request.user_id)

    def reply(self, request: Request, stored: list[bytes]) -> Ids:
        return on_other_pages(dict(zip(stored[::2], stored[1::2], strict=True)), request, self._keep_ms)

    def as_before(self, request: Request, stored: list[bytes]) -> list[bytes]:
        """What `read_command` gave, without the pages of this request and of later ones."""
        pages = dict(zip(stored[::2], stored[1::2], strict=True))
        own = pages.pop(request.request_id.encode(), None)
        end = request.requested_at_ms, PAGE_HEADER.unpack_from(own)[1] if own else 0
        return [part for name, page in pages.items() if PAGE_HEADER.unpack_from(page) < end for part in (name, page)]

    @answers(Claim)
    async def claim(self, request: Request, claim: Claim) -> list[int]:
        arguments = (
            request.request_id,
            max(-_MAX_TIME, min(request.requested_at_ms, _MAX_TIME)),
            self._keep_ms,
            self.settings.served.max_ids,
            claim.size,
            int(claim.recheck),
            pack_ids(np.array([claim.tweet_ids, claim.originals, claim.parents]).T),
            request.sent_at_ms,
        )
        run = "served_claim", self.key(request.user_id), arguments
        passed_over: list[int] = (await store_unless_erased(self.redis, request.user_id, run))[0]
        return passed_over

    async def held(self, user_id: Id) -> AsyncIterator[list[Record]]:
        stored = await self.redis.one("HGETALL", self.key(user_id))
        pages = sorted(zip(map(PAGE_HEADER.unpack_from, stored[1::2]), stored[::2], stored[1::2], strict=True))
        yield [
            {"request_id": name.decode(), "requested_at_ms": time, "tweet_ids": ids_as_text(page[PAGE_HEADER.size :])}
            for (time, _), name, page in reversed(pages)
        ]

    async def erase(self, user_id: Id, erased_at_ms: int) -> None:
        await self.redis.one("DEL", self.key(user_id))


class ServedInMemory(MemoryStore):
    def __init__(self, settings: Settings) -> None:
        self._keep_ms = round(settings.served.minutes * 60_000)
        self._max_ids = settings.served.max_ids
        self._pages: defaultdict[Id, dict[bytes, bytes]] = defaultdict(dict)

    @answers(Served)
    def served(self, request: Request, _: Served) -> Ids:
        return on_other_pages(self._pages[request.user_id], request, self._keep_ms)

    @answers(Claim)
    def claim(self, request: Request, claim: Claim) -> list[int]:
        pages, name = self._pages[request.user_id], request.request_id.encode()
        taken = on_other_pages(pages, request, self._keep_ms) if claim.recheck else NO_IDS
        passed_over = among(claim.tweet_ids, taken) | among(claim.originals, taken) | among(claim.parents, taken)

        served = np.array([claim.tweet_ids, claim.originals]).T[~passed_over][: claim.size]
        earlier = unpack_ids(pages.pop(name, b"")[PAGE_HEADER.size :])
        ids = [one for one in dict.fromkeys([*earlier.tolist(), *served.ravel().tolist()]) if one]
        pages[name] = PAGE_HEADER.pack(request.requested_at_ms, 0) + pack_ids(ids[: self._max_ids])
        while sum(len(page) - PAGE_HEADER.size for page in pages.values()) > 8 * self._max_ids:
            del pages[next(iter(pages))]
        return list(passed_over.nonzero()[0].tolist())
