"""Gets facts on authors at the least cost: from memory, the cache in Redis, a fetch in flight, or else the source."""

import asyncio
import contextlib
import json
import struct
from collections import Counter
from collections.abc import Iterable
from dataclasses import astuple
from itertools import filterfalse, repeat
from time import monotonic
from typing import Any, NamedTuple

import msgspec
import numpy as np

from feedsieve.config.settings import AuthorSettings
from feedsieve.filters.engine.queries import AuthorFacts, CachedFacts, Engagement, FactsToCache, Found
from feedsieve.schemas import Request
from feedsieve.schemas.model.ids import Id
from feedsieve.streams.errors import UnavailableError
from feedsieve.streams.sources.author_source import AuthorSource
from feedsieve.streams.sources.guard import Guard
from feedsieve.streams.tables.base import Tables

# A worker holds what it has read for so long, or until it holds so many.
HOLD_SECONDS, _MOST_HELD = 60, 200_000
_HISTORY = struct.Struct("=5q")
_UNKNOWN: dict[str, str | bytes] = {"country": "", "engagement": _HISTORY.pack(*[-1] * 5)}
# The facts as the cache holds them, and why any is missing.
_Fetched = tuple[dict[Id, bytes], str | None]


class _Fetch(NamedTuple):
    """One call to the source. Its answer has the facts as the cache holds them."""

    fact: str
    authors: frozenset[Id]
    task: asyncio.Task[_Fetched]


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
        self._held: dict[str, dict[Id, str | bytes]] = {}
        self._hold_seconds, self._held_until = min(HOLD_SECONDS, 3600 * settings.cache_hours), 0.0

    async def answer(self, request: Request, query: AuthorFacts) -> tuple[Found, str | None]:
        fact, authors = query.fact, query.author_ids
        if monotonic() > self._held_until or len(self._held[fact]) > _MOST_HELD:
            self._held, self._held_until = {name: {} for name in _UNKNOWN}, monotonic() + self._hold_seconds
        held, fetched, error = self._held[fact], np.zeros(len(authors), np.bool_), None
        try:
            facts: list[Any] = list(map(held.__getitem__, authors))
            self._count(fact, "cached", len(authors))
        except KeyError:
            missing = list(filterfalse(held.__contains__, authors))
            stored, overlapping = await self._read_cache(request, fact, missing)
            self._count(fact, "cached", len(authors) - len(missing) + len(stored))
            if missing := list(filterfalse(stored.__contains__, missing)):
                shared, own, error = await self._get(request, fact, missing, overlapping)
                stored = stored | shared | own
                fetched = np.fromiter(map(own.__contains__, authors), np.bool_, len(authors))
            held.update(zip(stored, _from_cache(fact, stored.values()), strict=True))
            facts = list(map(held.get, authors, repeat(_UNKNOWN[fact])))
        if fact == "engagement":
            return Found(np.frombuffer(b"".join(facts), np.int64).reshape(-1, 5).T, fetched), error
        codes = {name: code for code, name in enumerate(set(facts))}
        return Found(np.fromiter(map(codes.__getitem__, facts), np.int64, len(facts)), fetched, list(codes)), error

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

    async def _fetch(self, request: Request, fact: str, authors: list[Id]) -> _Fetched:
        async def ask() -> dict[Id, Any]:
            return dict(await (self.source.countries if fact == "country" else self.source.engagement)(authors))

        try:
            answers = await self._guard.call(ask)
        except UnavailableError as error:
            return {}, str(error)
        good = {one: _to_cache(answers[one]) for one in authors if one in answers and _is_valid(fact, answers[one])}
        if good:
            with contextlib.suppress(UnavailableError):
                await self._tables.answer(request, FactsToCache(fact, good))
        if bad := len(authors) - len(good):
            return good, f"the author source gave no valid answer for {bad} of {len(authors)} authors"
        return good, None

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


def _from_cache(fact: str, stored: Iterable[bytes]) -> list[str | bytes]:
    """Parses all the values at once, into the form of _UNKNOWN."""
    values = msgspec.json.decode(b"[%b]" % b",".join(stored))
    if fact == "country":
        return [one or "" for one in values]
    return [_HISTORY.pack(*[*one, -1][:5]) if one else _UNKNOWN[fact] for one in values]
