"""The authors table: author:FACT:ID holds one fact about one author, until it expires."""

import json
from collections import defaultdict
from collections.abc import AsyncIterator
from dataclasses import asdict
from typing import get_args, get_type_hints

from feedsieve.config import Settings
from feedsieve.filters.engine.queries import AuthorFacts, CachedFacts, Engagement, FactsToCache
from feedsieve.schemas import Id, Request
from feedsieve.schemas.model.records import Record
from feedsieve.streams.tables.common.stores import MemoryStore, RedisStore, answers
from feedsieve.streams.timing import now_ms

_FACTS = get_args(get_type_hints(AuthorFacts)["fact"])


class AuthorTable(RedisStore):
    @answers(CachedFacts)
    async def read(self, _: Request, query: CachedFacts) -> dict[Id, bytes]:
        """What a shard that is away holds counts as not cached."""
        authors = dict(
            zip(self.redis.target_keys(f"author:{query.fact}", query.author_ids), query.author_ids, strict=True)
        )
        groups = self.redis.by_bucket(authors).values()
        replies = await self.redis.attempt([("MGET", *keys) for keys in groups])
        return {
            authors[key]: value
            for keys, values in zip(groups, replies, strict=True)
            if isinstance(values, list)
            for key, value in zip(keys, values, strict=True)
            if value is not None
        }

    @answers(FactsToCache)
    async def write(self, _: Request, query: FactsToCache) -> None:
        keep_ms = max(1, round(self.settings.authors.cache_hours * 3_600_000))
        pairs = zip(self.redis.target_keys(f"author:{query.fact}", query.values), query.values.values(), strict=True)
        await self.redis.call(*[("SET", key, value, "PX", keep_ms) for key, value in pairs])

    async def held(self, author_id: Id) -> AsyncIterator[list[Record]]:
        for fact in _FACTS:
            (key,) = self.redis.target_keys(f"author:{fact}", [author_id])
            stored, left_ms = await self.redis.call(("GET", key), ("PTTL", key))
            if stored:
                value = asdict(Engagement(*value)) if isinstance(value := json.loads(stored), list) else value
                yield [{"fact": fact, "value": value, "expires_at_ms": now_ms() + left_ms if left_ms >= 0 else None}]


class AuthorsInMemory(MemoryStore):
    """Its facts never expire."""

    def __init__(self, settings: Settings) -> None:
        self._facts: defaultdict[str, dict[Id, bytes]] = defaultdict(dict)

    @answers(CachedFacts)
    def read(self, _: Request, query: CachedFacts) -> dict[Id, bytes]:
        facts = self._facts[query.fact]
        return {author: facts[author] for author in query.author_ids if author in facts}

    @answers(FactsToCache)
    def write(self, _: Request, query: FactsToCache) -> None:
        self._facts[query.fact].update(query.values)
