"""Filters that misbehave on purpose."""

import asyncio
import time
from typing import ClassVar

import numpy as np

from feedsieve.filters import Filter, PostFilter, Verdict


class Explodes(PostFilter):
    """Raises, quoting the text, on a post that says "boom"."""

    def reject(self, request, post):
        if "boom" in (post.text or ""):
            raise KeyError(post.text)


class Misshapen(Filter):
    def __init__(self, shape):
        self.shape = shape

    def apply(self, request, batch):
        return {
            "short": lambda: np.ones(len(batch) - 1, bool),
            "integers": lambda: np.arange(len(batch)),
            "square": lambda: np.ones((len(batch), len(batch)), bool),
            "none": lambda: None,
            "scalar": lambda: np.True_,
            "other batch": lambda: Verdict(batch.select(np.array([0]))),
            "bad reason": lambda: Verdict(batch).remove_each([True] * len(batch)),
            "bad evidence": lambda: Verdict(batch).remove(batch.tweet_id > 0, "{}", batch.score),
        }[self.shape]()


class KeepsOdd(Filter):
    def apply(self, request, batch):
        return batch.tweet_id % 2 == 1


class KeepsOneInTurn(Filter):
    """No two calls in a row agree."""

    calls = 0

    def apply(self, request, batch):
        self.calls += 1
        return np.arange(len(batch)) == self.calls % len(batch)


class Waits(Filter):
    """As long as the request's attributes say: `waits` seconds politely, then `blocks` seconds on the event loop."""

    async def apply(self, request, batch):
        await asyncio.sleep(request.attributes.get("waits", 0))
        time.sleep(request.attributes.get("blocks", 0))
        return np.ones(len(batch), bool)


class Connected(Filter):
    """Works only while it is entered, and only on that event loop."""

    events: ClassVar = []

    def __init__(self, refuses=False):
        self.refuses, self.loop = refuses, None

    async def __aenter__(self):
        if self.refuses:
            raise ConnectionRefusedError("no store")
        self.loop = asyncio.get_running_loop()
        self.events.append("open")

    async def __aexit__(self, *_):
        self.loop = None
        self.events.append("close")

    def open(self, door):
        raise AssertionError("a method that a filter had for its own ends")

    async def apply(self, request, batch):
        assert self.loop is asyncio.get_running_loop()
        return batch.tweet_id != 2


class AsyncReject(PostFilter):
    async def reject(self, request, post):
        return "no"


class ScoresAsTold:
    """Reverses the ids' order, unless the request's attributes ask for something else."""

    async def score(self, request, batch):
        await asyncio.sleep(request.attributes.get("waits", 0))
        return {
            "short": lambda: [1.0] * (len(batch) + 1),
            "words": lambda: ["1"] * len(batch),
            "raises": lambda: {}["weights"],
            None: lambda: batch.tweet_id,
        }[request.attributes.get("scores")]()


class AsyncAppliesTo(KeepsOdd):
    async def applies_to(self, request):
        return False


class AwaitsOthers(Filter):
    """A task that someone else cancels, or a group whose body never lets go."""

    async def apply(self, request, batch):
        if request.attributes["how"] == "cancelled":
            (shared := asyncio.ensure_future(asyncio.sleep(1000))).cancel()
            await shared
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(asyncio.sleep(1000))
            time.sleep(1000)


class NeverOpens(Connected):
    async def __aenter__(self):
        await asyncio.sleep(10**6)


class ExitsAtOnce(KeepsOdd):
    def __init__(self):
        raise SystemExit(1)
