"""A filter that asks your own store, and a scorer that runs inside the worker."""

import numpy as np
from redis.asyncio import Redis

from feedsieve.filters import Filter, Scorer, Verdict
from feedsieve.schemas import Batch, Request


class NotSoldOut(Filter):
    def __init__(self, url: str) -> None:
        self.url = url

    async def __aenter__(self) -> None:
        self.store = Redis.from_url(self.url)

    async def __aexit__(self, *_: object) -> None:
        await self.store.aclose()

    async def apply(self, request: Request, batch: Batch) -> Verdict:
        is_sold_out = await self.store.smismember("sold-out", [str(one) for one in batch.ids()])
        return Verdict(batch).remove(np.array(is_sold_out, bool), "it is sold out")


class Linear(Scorer):
    def __init__(self, weights: dict[str, float]) -> None:
        self.weights = weights

    def score(self, request: Request, batch: Batch) -> np.ndarray:
        return sum(weight * np.nan_to_num(batch.numbers(name)) for name, weight in self.weights.items())
