"""The metrics of a worker's cache of posts."""

from collections import Counter
from collections.abc import Iterator
from typing import Protocol

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector


class CacheFigures(Protocol):
    counts: Counter[str]
    times_emptied: int

    @property
    def size_bytes(self) -> int: ...


class PostCacheMetrics(Collector):
    def __init__(self, cache: CacheFigures) -> None:
        self._cache = cache

    def collect(self) -> Iterator[Metric]:
        cache = self._cache
        lookups = CounterMetricFamily("feedsieve_post_cache_lookups", "Posts asked of the cache.", labels=["result"])
        for result, count in cache.counts.items():
            lookups.add_metric([result], count)
        yield lookups
        yield CounterMetricFamily("feedsieve_post_cache_emptied", "Gaps in the log of edits.", cache.times_emptied)
        yield GaugeMetricFamily("feedsieve_post_cache_bytes", "What the cache of posts takes.", cache.size_bytes)
