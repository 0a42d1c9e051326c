"""The gate with a source on loopback and its cache in a real Redis, judged by counting fetches."""

import asyncio
import contextlib
import json
import secrets
import sys
from collections import Counter
from dataclasses import astuple

import numpy as np
import pytest
from aiohttp import web

from feedsieve.config import load_settings
from feedsieve.filters.facts.x_score import x_score_tenths
from feedsieve.sandbox import InMemoryPipeline
from feedsieve.sandbox.processes import Process, free_ports
from feedsieve.streams.codecs import build_codec
from feedsieve.streams.pipeline.messages import Incoming
from feedsieve.streams.pipeline.stages import Stages
from feedsieve.streams.sources import Engagement
from tests.support import EXAMPLES, HOUR, NOW, ids, pipeline_with, post, request
from tests.web import serving

GOOD, POOR = ({"posts": 20, "likes": likes, "reposts": 0, "replies": 0} for likes in (1000, 0))


class Source:
    """Of each hundred authors, 78 to 91 are in a blocked country and 92 to 96 score low."""

    def __init__(self):
        self.fetched, self.calls, self.fault = Counter(), 0, None

    async def handle(self, call):
        self.calls += 1
        authors = (await call.json())["author_ids"]
        await asyncio.sleep(60 if self.fault == "hang" else 0.02)
        if isinstance(self.fault, int):
            return web.Response(status=self.fault)
        self.fetched[call.path] += len(authors)
        if call.path == "/countries":
            answers = {author: "aq" if 78 <= int(author) % 100 < 92 else "NZ" for author in authors}
        else:
            answers = {author: POOR if int(author) % 100 < 97 else GOOD for author in authors}
        return web.json_response({"authors": dict(list(answers.items())[self.fault == "partial" :])})


@pytest.fixture
def source():
    return Source()


@pytest.fixture
async def gate(source, tables, feedsieve_variables):
    tables.redis.prefix += secrets.token_hex(4)
    async with serving(source.handle) as url, contextlib.AsyncExitStack() as closing:

        def new_worker(**authors):
            overrides = {"authors": {"source_url": url, "timeout_seconds": 10, **authors}}
            settings = load_settings(EXAMPLES / "author_gate.toml", overrides, environ={})
            stages = Stages(settings, build_codec(settings), tables)
            closing.push_async_callback(stages.sources.aclose)

            async def run(*authors, followers=lambda author: 500):
                posts = [post(n, author_id=a, author_followers=followers(a)) for n, a in enumerate(authors, 1)]
                return await stages.pre_scoring(Incoming(json.dumps(request(*posts)).encode(), NOW))

            return run

        yield new_worker


def rejections(outcome):
    report = outcome.reports[-1]
    return Counter(reason.split(":")[0] for _, reason in report.reasons(report.found.removed))


async def test_cheap_checks_save_the_dear_one_and_the_cache_saves_both(gate, source, tables):
    def followers(author):
        return 5 if author % 100 < 78 else 500

    authors = range(1000, 2000)
    outcome = await gate()(*authors, followers=followers)
    assert rejections(outcome) == {"min_followers": 780, "country": 140, "x_score": 50}
    assert source.fetched == {"/countries": 220, "/engagement": 80}
    assert source.calls == 3
    assert len(authors) / source.fetched["/engagement"] == 12.5  # with the score first, every author needs it

    assert rejections(await gate()(*authors, followers=followers)) == rejections(outcome)
    assert source.calls == 3
    ttl = await tables.redis.one("PTTL", f"{tables.redis.prefix}author:country:1080")
    assert 6 * HOUR - 60_000 < ttl <= 6 * HOUR


async def test_fifty_requests_at_once_for_one_author_fetch_once(gate, source):
    run = gate()
    outcomes = await asyncio.gather(*(run(195, 195) for _ in range(50)))
    assert source.fetched == {"/countries": 1, "/engagement": 1}
    assert all(rejections(outcome) == {"x_score": 2} for outcome in outcomes)
    assert (
        sum(
            author["checks"][-1]["fetched"]
            for outcome in outcomes
            for author in outcome.context.author_report.records()
        )
        == 1
    )


@pytest.mark.parametrize(("fault", "calls"), [(500, 6), (429, 6), ("hang", 6), (404, 2)])
async def test_an_outage_skips_the_check_and_is_not_cached(gate, source, fault, calls):
    source.fault = fault
    outcome = await gate(timeout_seconds=0.3)(180, 101, followers=lambda author: 500 if author == 180 else 5)
    assert (rejections(outcome), outcome.reports[-1].failure.kind, source.calls) == (
        {"min_followers": 1},
        "lookup_failed",
        calls,
    )
    source.fault = None
    outcome = await gate()(180)
    assert (rejections(outcome), outcome.reports[-1].failure) == ({"country": 1}, None)


async def test_a_partial_answer_counts_for_those_it_covers(gate, source):
    source.fault = "partial"
    outcome = await gate()(180, 181)
    assert (rejections(outcome), outcome.reports[-1].failure.kind) == ({"country": 1}, "lookup_failed")
    source.fault = None
    assert rejections(await gate()(180, 181)) == {"country": 2}
    assert source.fetched["/countries"] == 3


async def test_a_source_that_keeps_failing_is_left_alone_for_a_while(gate, source):
    source.fault, run = 500, gate(retries=0)
    for _ in range(30):
        assert (await run(180)).reports[-1].failure
    assert source.calls < 15


def test_checks_skip_what_is_missing_and_use_what_the_post_says():
    checks = {"verified": True, "min_followers": 10, "blocked_countries": ["aq"], "min_x_score": 99}
    posts = [
        *(1, post(2, author_verified=False, author_followers=1), post(3, author_verified=True, author_followers=9)),
        *(post(4, author_followers=10, author_country="AQ"), post(5, author_id=102), post(6, author_followers=10)),
    ]
    result = pipeline_with(filters={"author_gate": checks}).run(request(*posts))
    assert (ids(result.feed), result.feed["degraded"]) == ([1, 6], [])
    assert [one["reason"].split(":")[0] for one in result.removed] == [
        "verified",
        "min_followers",
        "country",
        "verified",
    ]


@pytest.mark.parametrize(
    ("history", "followers", "score"),
    [
        (Engagement(0, 0, 0, 0), 0, 0),
        (Engagement(40, 3, 0, 1), 500, 26.7),
        (Engagement(25, 900, 120, 60), 500, 86.2),
        (Engagement(20, 10**6, 0, 0), 10**6, 100),
        (Engagement(20, 2**63 - 1, 2**63 - 1, 0), 2**63 - 1, 100),
    ],
)
def test_the_score_formula(history, followers, score):
    assert (x_score_tenths(np.array([astuple(history)[:4]]).T, np.array([followers])) / 10).tolist() == [score]


def test_the_example_service_and_the_example_class(tmp_path):
    (port,) = free_ports(1)
    service = Process(
        "the example", [sys.executable, "-u", EXAMPLES / "author_service.py", str(port)], tmp_path / "log"
    )
    service.launch()
    try:
        service.wait_until(lambda: "Running on" in service.output())
        posts = [post(n, author_followers=500, author_verified=n == 4) for n in (1, 2, 3, 4)]
        for authors in (
            {"source_url": f"http://127.0.0.1:{port}"},
            {"source_class": "examples.author_source:DictSource"},
        ):
            pipeline = InMemoryPipeline(load_settings(EXAMPLES / "author_gate.toml", {"authors": authors}))
            assert ids(pipeline.run(request(*posts)).feed) == [1, 4]
            assert ids(pipeline.run(request(*posts, profile="trending")).feed) == [4]
    finally:
        service.stop()
