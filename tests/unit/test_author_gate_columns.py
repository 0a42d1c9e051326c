"""The author gate and its fetches, with no services."""

import asyncio
import json
from typing import ClassVar

import pytest

from feedsieve.filters.engine.queries import AuthorFacts, CachedFacts, FactsToCache
from feedsieve.schemas import Batch
from feedsieve.schemas.wire.plans import plan_for
from feedsieve.streams.codecs import build_codec
from feedsieve.streams.pipeline.messages import Incoming
from feedsieve.streams.pipeline.stages import Stages
from feedsieve.streams.pipeline.tracing import encoded_trace
from feedsieve.streams.sources import Engagement
from feedsieve.streams.sources.author_facts import AuthorDirectory
from feedsieve.streams.tables.memory import MemoryTables
from tests.support import NOW, ids, pipeline_with, post, request, settings_with


class Source:
    """An author has as many followers as their id, but for 104, of whom nothing is known."""

    asked: ClassVar = []

    async def countries(self, author_ids):
        self.asked.extend(author_ids)
        return {author: "AQ" if author == 300 else "NZ" for author in author_ids}

    async def engagement(self, author_ids):
        self.asked.extend(author_ids)
        return {author: None if author == 104 else Engagement(25, 900, 120, 60, author) for author in author_ids}


SOURCE = {"source_class": f"{__name__}:Source"}


@pytest.fixture(autouse=True)
def nobody_was_asked():
    Source.asked.clear()


async def gate_step(checks, *posts):
    filters = {"author_gate": checks, "core_data_hydration": {"enabled": False}}
    settings = settings_with(filters=filters, authors=SOURCE)
    stages = Stages(settings, build_codec(settings), MemoryTables(settings))
    outcome = await stages.pre_scoring(Incoming(json.dumps(request(*posts)).encode(), NOW))
    version, trace = encoded_trace("pre-scoring", 1, outcome)
    assert plan_for("trace", version).scan(trace, 0, 0, 2**20)[0]["authors"] == outcome.context.author_report.records()
    return outcome.reports[-1], outcome.context.author_report


def test_the_sources_count_serves_min_followers_alone():
    pipeline = pipeline_with(filters={"author_gate": {"min_followers": 100}}, authors=SOURCE)
    posts = [post(1, author_id=3), 2, post(3, author_id=5, author_followers=100), 4, post(5, author_id=5)]
    result = pipeline.run(request(*posts))
    assert (ids(result.feed), result.feed["degraded"], Source.asked) == ([2, 3, 4, 5], [], [3, 102, 104])
    assert [one["reason"] for one in result.removed] == ["min_followers: author 3 has 3 followers, under 100"]


async def test_each_author_is_reported_with_their_posts_and_checks():
    step, authors = await gate_step(
        {"min_followers": 100, "blocked_countries": ["AQ"], "min_x_score": 90},
        *(post(1, author_id=500), post(2, author_id=None), post(3, author_id="ann", author_followers=7)),
        *(post(4, author_id=500, author_verified=True), post(5, author_id=300), post(6, author_id="ann")),
    )
    told = {
        one["author_id"]: (one["tweet_ids"], [tuple(check.values())[1:] for check in one["checks"]])
        for one in authors.records()
    }
    skip, fetched = ("skip", None, False), [("pass", "NZ", True), ("pass", "500", True), ("reject", "86.2", True)]
    assert told == {
        500: ([1, 4], [("skip", "true", False), skip, *fetched]),
        "ann": ([3, 6], [skip, ("reject", "7", False)]),
        300: ([5], [skip, skip, ("reject", "AQ", True)]),
    }
    assert dict(step.reasons(step.found.removed)) == {
        **dict.fromkeys([1, 4], "x_score: author 500 scores 86.2, under 90"),
        **dict.fromkeys([3, 6], "min_followers: author ann has 7 followers, under 100"),
        5: "country: author 300 is in AQ, a blocked country",
    }
    assert authors.tally()["min_followers", "skip"] == 2


async def test_posts_are_judged_as_columns_and_go_in_one_group_for_each_value(monkeypatch):
    monkeypatch.delattr(Batch, "posts")
    step, _ = await gate_step({"min_followers": 2}, *(post(n, author_followers=n % 3) for n in range(1, 301)))
    assert (step.failure, [len(rows) for rows, _, _ in step.found.removed]) == (None, [100, 100])


async def test_a_trace_spells_any_count_of_followers():
    counts = [0, 7, -12, 2**63 - 1, -(2**63)]
    _, authors = await gate_step(
        {"min_followers": 1}, *(post(n, author_followers=one) for n, one in enumerate(counts, 1))
    )
    assert [one["checks"][1]["value"] for one in authors.records()] == list(map(str, counts))


async def test_a_worker_holds_facts_for_a_while_and_then_reads_the_cache_again(monkeypatch):
    settings, now = settings_with(), 1000.0
    monkeypatch.setattr("feedsieve.streams.sources.author_facts.monotonic", lambda: now)
    tables = MemoryTables(settings)
    directory = AuthorDirectory(Source(), tables, settings.authors)

    async def country():
        (codes, _, names), _ = await directory.answer(None, AuthorFacts("country", [1]))
        return names[codes[0]]

    first = await country()
    await tables.answer(None, FactsToCache("country", {1: b'"PT"'}))
    held, now = await country(), now + 61
    assert (first, held, await country(), Source.asked) == ("NZ", "NZ", "PT", [1])


async def test_a_fetch_that_ends_during_a_read_of_the_cache_is_not_repeated():
    class SlowOnce(MemoryTables):
        async def answer(self, request, query):
            found = await super().answer(request, query)
            if isinstance(query, CachedFacts) and len(query.author_ids) == 2:
                await other_is_done.wait()
            return found

    settings, other_is_done = settings_with(), asyncio.Event()
    directory = AuthorDirectory(Source(), SlowOnce(settings), settings.authors)
    slow = asyncio.create_task(directory.answer(None, AuthorFacts("country", [300, 1])))
    await asyncio.sleep(0)
    await directory.answer(None, AuthorFacts("country", [300]))
    other_is_done.set()
    (codes, fetched, names), _ = await slow
    countries = [names[code] for code in codes]
    assert (countries, fetched.tolist(), Source.asked) == (["AQ", "NZ"], [False, True], [300, 1])
