"""Gets facts on authors at the least cost: from a fetch already in flight, then the cache, then the source."""

import asyncio
import contextlib
import json
from collections import Counter
from dataclasses import astuple
from typing import Any

from feedsieve.config.settings import AuthorSettings
from feedsieve.filters.machinery.queries import Answer, AuthorFacts, Engagement, Fact
from feedsieve.schemas.ids import Id
from feedsieve.streams.errors import UnavailableError
from feedsieve.streams.sources.author_source import AuthorSource
from feedsieve.streams.sources.guard import Guard
from feedsieve.streams.tables.base import Tables


class AuthorDirectory:
    def __init__(self, source: AuthorSource, tables: Tables, settings: AuthorSettings) -> None:
        self.source = source
        # By (fact, "cached" | "shared" | "fetched" | "failed").
        self.counts: Counter[tuple[str, str]] = Counter()
        self._tables = tables
        self._batch_size = settings.batch_size
        self._guard = Guard("the author source", settings.timeout_seconds, settings.retries)
        self._in_flight: dict[tuple[str, Id], asyncio.Task[Answer]] = {}

    async def look_up(self, query: AuthorFacts) -> Answer:
        fact = query.fact
        # Claimed before the cache is read, so that a fetch which ends meanwhile is not repeated.
        unclaimed = [author for author in query.author_ids if (fact, author) not in self._in_flight]
        own = asyncio.create_task(self._load(fact, unclaimed)) if unclaimed else None
        if own:
            self._in_flight.update({(fact, author): own for author in unclaimed})
        loads = {author: self._in_flight[fact, author] for author in query.author_ids}
        await asyncio.wait(set(loads.values()))

        facts, error = {}, None
        for author, load in loads.items():
            found = load.result().value.get(author)
            if found is None:
                error = load.result().error
                self.counts[fact, "failed"] += 1
            else:
                facts[author] = found if load is own else Fact(found.value, fetched=False)
                self.counts[fact, "shared" if load is not own else "fetched" if found.fetched else "cached"] += 1
        return Answer(facts, error)

    async def _load(self, fact: str, authors: list[Id]) -> Answer:
        try:
            facts: dict[Id, Fact] = {}
            with contextlib.suppress(UnavailableError):
                cached = await self._tables.cached_facts(fact, authors)
                facts = {author: Fact(_from_cache(value), fetched=False) for author, value in cached.items()}
            missing = [author for author in authors if author not in facts]
            batches = [missing[at : at + self._batch_size] for at in range(0, len(missing), self._batch_size)]
            errors = await asyncio.gather(*(self._fetch(fact, batch, facts) for batch in batches))
            return Answer(facts, next(filter(None, errors), None))
        finally:
            for author in authors:
                del self._in_flight[fact, author]

    async def _fetch(self, fact: str, authors: list[Id], facts: dict[Id, Fact]) -> str | None:
        async def ask() -> dict[Id, Any]:
            return dict(await (self.source.countries if fact == "country" else self.source.engagement)(authors))

        try:
            answers = await self._guard.call(ask)
        except UnavailableError as error:
            return str(error)
        good = {author: answers[author] for author in authors if author in answers and _is_valid(fact, answers[author])}
        facts.update({author: Fact(value, fetched=True) for author, value in good.items()})
        if good:
            with contextlib.suppress(UnavailableError):
                await self._tables.cache_facts(fact, {author: _to_cache(value) for author, value in good.items()})
        if len(good) < len(authors):
            return f"the author source gave no valid answer for {len(authors) - len(good)} of {len(authors)} authors"
        return None


def _is_valid(fact: str, value: object) -> bool:
    if value is None:
        return True
    if fact == "country":
        return isinstance(value, str) and value.isprintable()
    return isinstance(value, Engagement) and all(type(n) is int and 0 <= n < 2**63 for n in _counts(value))


def _counts(history: Engagement) -> tuple[Any, ...]:
    return astuple(history)[: -1 if history.followers is None else None]


def _to_cache(value: str | Engagement | None) -> bytes:
    return json.dumps(_counts(value) if isinstance(value, Engagement) else value).encode()


def _from_cache(stored: bytes) -> str | Engagement | None:
    value = json.loads(stored)
    return Engagement(*value) if isinstance(value, list) else value
