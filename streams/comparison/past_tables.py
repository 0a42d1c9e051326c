"""The real tables as a request found them, as far as that can still be told. Nothing is written to them."""

import asyncio
from collections import defaultdict
from collections.abc import Awaitable, Callable, Sequence
from typing import Any

import numpy as np

from feedsieve.config import Settings
from feedsieve.filters.engine.queries import (
    CachedFacts,
    Claim,
    FactsToCache,
    Query,
    Reply,
    Scroll,
    Scrolled,
    ScrollPage,
    Seen,
    Served,
)
from feedsieve.schemas import Id, Request
from feedsieve.schemas.codec import Codec
from feedsieve.schemas.columns.idsets import among
from feedsieve.schemas.model.records import NO_IDS, Ids, Mask
from feedsieve.streams.redis.connection import Command, Redis
from feedsieve.streams.tables.authors.store import AuthorsInMemory
from feedsieve.streams.tables.common.stores import answering_methods, answers
from feedsieve.streams.tables.redis_tables import RedisTables

_READS = frozenset(("GET", "MGET", "GETRANGE", "HGETALL"))


class ReadOnlyRedis(Redis):
    """It refuses any write, so an effect that PastTables does not know of fails and changes nothing."""

    def attempt(self, commands: Sequence[Command]) -> Awaitable[list[Any]]:
        return super().attempt(_only_reads(commands))

    async def call(self, *commands: Command) -> list[Any]:
        return await super().call(*_only_reads(commands))


def _only_reads(commands: Sequence[Command]) -> Sequence[Command]:
    if others := {str(command[0]) for command in commands} - _READS:
        raise PermissionError(f"a replay may not send {', '.join(sorted(others))} to Redis")
    return commands


class History:
    """What both sides of a comparison share, beside Redis."""

    def __init__(self, settings: Settings) -> None:
        # Each viewer's row of the seen table. It is read before `impressions`, which so has all that it has gained.
        self.seen_rows: dict[Id, bytes | None] = {}
        self.impressions: defaultdict[Id, list[tuple[int, Ids]]] = defaultdict(list)  # each with its time
        self.fetched_facts = AuthorsInMemory(settings)
        self.problems: dict[str, None] = {}  # what was wrong with a table's replies, in their order


class PastTables:
    """Labels, viewers, relations and posts keep no history, and are read as they are now."""

    def __init__(self, redis: ReadOnlyRedis, settings: Settings, codec: Codec, history: History) -> None:
        self.present = RedisTables(redis, settings, codec)
        self._redis = redis
        self._history = history
        self._methods = answering_methods(self)

    async def answer(self, request: Request, query: Query[Reply]) -> Reply:
        reply: Reply = await self._methods.get(type(query), self.present.answer)(request, query)
        if staleness := getattr(reply, "staleness", None):
            self._history.problems[staleness.reason] = None
        return reply

    async def answer_together(self, request: Request, queries: Sequence[Query[Any]]) -> list[Any]:
        return await asyncio.gather(*(self.answer(request, query) for query in queries))

    @answers(Seen)
    async def _seen(self, request: Request, _: Seen) -> Callable[[Ids], Mask]:
        """The table has no times. Left as it is, it would hide the very posts that the request served."""
        is_seen_now = self.present.seen.reply(request, self._history.seen_rows.get(request.user_id))
        impressions = self._history.impressions.get(request.user_id, ())
        seen_since = np.concatenate([NO_IDS, *(ids for time, ids in impressions if time >= request.sent_at_ms)])
        seen_before = np.concatenate([NO_IDS, *(ids for time, ids in impressions if time < request.sent_at_ms)])
        return lambda ids: is_seen_now(ids) & (among(ids, seen_before) | ~among(ids, seen_since))

    @answers(Served)
    async def _served(self, request: Request, _: Served) -> Any:
        return await self._as_before(self.present.served, request)

    @answers(Scrolled)
    async def _scrolled(self, request: Request, _: Scrolled) -> Scroll:
        scroll: Scroll = await self._as_before(self.present.scrolls, request)
        if scroll.has_expired:
            self._history.problems["some scrolls have expired (served.minutes)"] = None
        return scroll

    async def _as_before(self, store: Any, request: Request) -> Any:
        return store.reply(request, store.as_before(request, await self._redis.one(*store.read_command(request))))

    @answers(Claim)
    async def _claim(self, request: Request, _: Claim) -> list[int]:
        return []  # no other page is in flight, and the earlier ones have been checked

    @answers(ScrollPage)
    async def _scroll_page(self, request: Request, _: ScrollPage) -> None:
        return None

    @answers(CachedFacts)
    async def _cached_facts(self, request: Request, query: CachedFacts) -> dict[Id, bytes]:
        return await self.present.answer(request, query) | self._history.fetched_facts.read(request, query)

    @answers(FactsToCache)
    async def _facts_to_cache(self, request: Request, query: FactsToCache) -> None:
        self._history.fetched_facts.write(request, query)
