"""Gets facts on authors at the least cost: from the cache, then a fetch already in flight, then the source."""

import asyncio
import contextlib
import json
from collections import Counter
from dataclasses import astuple
from itertools import chain, repeat
from typing import Any, NamedTuple

import msgspec
import numpy as np

from feedsieve.config.settings import AuthorSettings
from feedsieve.filters.engine.queries import Answer, AuthorFacts, CachedFacts, Engagement, FactsToCache
from feedsieve.filters.facts.authors import Found
from feedsieve.schemas import Request
from feedsieve.schemas.model.ids import Id
from feedsieve.schemas.model.records import Ids
from feedsieve.streams.errors import UnavailableError
from feedsieve.streams.sources.author_source import AuthorSource
from feedsieve.streams.sources.guard import Guard
from feedsieve.streams.tables.base import Tables

_COUNTRIES = msgspec.json.Decoder(list[str | None])
_HISTORIES = msgspec.json.Decoder(list[list[int]])


class _Fetch(NamedTuple):
    """One call to the source. Its answer has the facts as the cache holds them."""

    fact: str
    authors: frozenset[Id]
    task: asyncio.Task[Answer]


class AuthorDirectory:
    def __init__(self, source: AuthorSource, tables: Tables, settings: AuthorSettings) -> None:
        self.source = source
        # By (fact, "cached" | "shared" | "fetched" | "failed").
        self.counts: Counter[tuple[str, str]] = Counter()
        self._tables = tables
        self._batch_size = settings.batch_size
        self._guard = Guard("the author source", settings.timeout_seconds, settings.retries)
        self._in_flight: set[_Fetch] = set()
        # For each read of the cache that is under way, the fetches whose results it may miss.
        self._overlapping: dict[object, list[_Fetch]] = {}

    async def look_up(self, request: Request, query: AuthorFacts) -> Answer:
        fact, authors = query
        stored, overlapping = await self._read_cache(request, fact, authors)
        self._count(fact, "cached", len(stored))
        fetched, error = np.zeros(len(authors), np.bool_), None
        if len(stored) < len(authors):
            missing = [author for author in authors if author not in stored]
            shared, own, error = await self._get(request, fact, missing, overlapping)
            stored = stored | shared | own
            fetched = np.fromiter(map(own.__contains__, authors), np.bool_, len(authors))
        return Answer(Found(_from_cache(fact, list(map(stored.get, authors, repeat(b"null")))), fetched), error)

    async def _read_cache(self, request: Request, fact: str, authors: list[Id]) -> tuple[dict[Id, bytes], list[_Fetch]]:
        reading = object()
        overlapping = self._overlapping[reading] = list(self._in_flight)
        try:
            return await self._tables.answer(request, CachedFacts(fact, authors)), overlapping
        except UnavailableError:
            return {}, overlapping
        finally:
            del self._overlapping[reading]

    async def _get(
        self, request: Request, fact: str, authors: list[Id], overlapping: list[_Fetch]
    ) -> tuple[dict[Id, bytes], dict[Id, bytes], str | None]:
        """The facts that others' fetches gave, those that our own gave, and why any is missing."""
        unclaimed, joined = set(authors), []
        for fetch in overlapping:
            if fetch.fact == fact and (wanted := unclaimed & fetch.authors):
                unclaimed -= wanted
                joined.append(_Fetch(fact, frozenset(wanted), fetch.task))
        rest, size = [author for author in authors if author in unclaimed], self._batch_size
        started = [self._start(request, fact, rest[at : at + size]) for at in range(0, len(rest), size)]
        await asyncio.wait([fetch.task for fetch in joined + started])

        shared, own, error = dict[Id, bytes](), dict[Id, bytes](), None
        for found, fetches in ((shared, joined), (own, started)):
            for fetch in fetches:
                facts, problem = fetch.task.result()
                found.update((author, facts[author]) for author in fetch.authors if author in facts)
                error = error or (None if facts.keys() >= fetch.authors else problem)
        self._count(fact, "shared", len(shared))
        self._count(fact, "fetched", len(own))
        self._count(fact, "failed", len(authors) - len(shared) - len(own))
        return shared, own, error

    def _start(self, request: Request, fact: str, authors: list[Id]) -> _Fetch:
        """The fetch outlives a request that is given up, since others may wait for it."""
        fetch = _Fetch(fact, frozenset(authors), asyncio.create_task(self._fetch(request, fact, authors)))
        self._in_flight.add(fetch)
        fetch.task.add_done_callback(lambda _: self._in_flight.remove(fetch))
        for overlapping in self._overlapping.values():
            overlapping.append(fetch)
        return fetch

    async def _fetch(self, request: Request, fact: str, authors: list[Id]) -> Answer:
        async def ask() -> dict[Id, Any]:
            return dict(await (self.source.countries if fact == "country" else self.source.engagement)(authors))

        try:
            answers = await self._guard.call(ask)
        except UnavailableError as error:
            return Answer({}, str(error))
        good = {one: _to_cache(answers[one]) for one in authors if one in answers and _is_valid(fact, answers[one])}
        if good:
            with contextlib.suppress(UnavailableError):
                await self._tables.answer(request, FactsToCache(fact, good))
        if bad := len(authors) - len(good):
            return Answer(good, f"the author source gave no valid answer for {bad} of {len(authors)} authors")
        return Answer(good)

    def _count(self, fact: str, origin: str, count: int) -> None:
        if count:
            self.counts[fact, origin] += count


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


def _from_cache(fact: str, stored: list[bytes]) -> list[str | None] | Ids:
    """Parses all the values at once, into the form that Found describes."""
    joined = b"[%b]" % b",".join(stored)
    if fact == "country":
        return _COUNTRIES.decode(joined)
    histories = _HISTORIES.decode(joined.replace(b"null", b"[]"))
    is_given = np.arange(5) < np.fromiter(map(len, histories), np.int64, len(stored))[:, None]
    table = np.full(is_given.shape, -1)
    table[is_given] = np.fromiter(chain.from_iterable(histories), np.int64)
    return table.T
