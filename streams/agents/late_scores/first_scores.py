"""Lets only the first scores of a request make its feed, be they the outside scorer's or the baseline's.

A claim is in Redis, where every worker sees it. Each worker also remembers the requests that it has finished, so that
two answers on one partition make one feed even while Redis is down, or after it has lost the claim.
"""

import asyncio
import contextlib
import hashlib
import json
from collections import OrderedDict
from weakref import WeakValueDictionary

from feedsieve.filters.engine.context import Context
from feedsieve.streams.agents.handling import Work
from feedsieve.streams.errors import UnavailableError
from feedsieve.streams.monitoring.metrics import Metrics
from feedsieve.streams.pipeline.messages import SCORER, Incoming, NotNeededError
from feedsieve.streams.tables.claims.store import Answer, ClaimTable, Source

_REMEMBERED = 50_000


def claim_digest(context: Context) -> str:
    """A producer's retry differs in its call or its time, and a replay in its attempt, so each gets its own feed."""
    request, carried = context.request, context.carried
    parts = request.user_id, request.request_id, context.attempt, carried.call, carried.tried_at_ms
    return hashlib.blake2b(json.dumps(parts).encode(), digest_size=16).hexdigest()


class FirstScores:
    def __init__(self, claims: ClaimTable, metrics: Metrics) -> None:
        self._claims = claims
        self._counts = metrics.outside_scores
        self._finished: OrderedDict[str, Answer] = OrderedDict()
        self._turns: WeakValueDictionary[str, asyncio.Lock] = WeakValueDictionary()

    def unless_scored(self, score: Work) -> Work:
        """Makes the stand-in's work of the baseline scorer's."""

        async def check(context: Context) -> None:
            if not context.carried.tried_at_ms or await self._first(claim_digest(context), "baseline", None):
                raise NotNeededError
            context.degraded.append(SCORER)

        async def work(message: Incoming) -> None:
            message.on_arrival = check
            try:
                with contextlib.suppress(NotNeededError):
                    await score(message)
            finally:
                message.stage = None  # its letters and counts are not the scorer stage's

        return work

    def only_the_first(self, make_feed: Work) -> Work:
        """Wraps the work of the stage that reads `scored`."""

        async def work(message: Incoming) -> None:
            won: dict[str, Answer] = {}

            async def claim(context: Context) -> None:
                if not context.carried.tried_at_ms:
                    return
                digest = claim_digest(context)
                source: Source = "baseline" if SCORER in context.degraded else "scorer"
                answer = Answer(source, message.partition, message.offset)
                # Only a finished answer may be remembered, so its rival on this worker waits for how it ends.
                if digest not in won:
                    await turn.enter_async_context(self._turns.setdefault(digest, asyncio.Lock()))
                if await self._first(digest, source, answer) != answer:
                    self._counts.labels(source, "dropped").inc()
                    raise NotNeededError
                won[digest] = answer

            message.on_arrival = claim
            async with contextlib.AsyncExitStack() as turn:
                with contextlib.suppress(NotNeededError):
                    await make_feed(message)
                    for digest, answer in won.items():
                        self._remember(digest, answer)

        return work

    async def _first(self, digest: str, asker: Source, proposed: Answer | None) -> Answer | None:
        """With no word from Redis a request goes on, since a second feed is better than none."""
        finished = self._finished.get(digest)
        with contextlib.suppress(UnavailableError):
            proposed = await self._claims.first(digest, asker, finished or proposed)
        return finished or proposed

    def _remember(self, digest: str, answer: Answer) -> None:
        self._counts.labels(answer.source, "used").inc()
        self._finished[digest] = answer
        if len(self._finished) > _REMEMBERED:
            self._finished.popitem(last=False)
