"""Keeps asking where a table's topic ends, and says in the log, the metrics and the probes when the table lags."""

import asyncio
import contextlib
import hashlib
import logging
from time import monotonic

from feedsieve.config import Settings
from feedsieve.filters.engine.queries import Staleness
from feedsieve.streams.errors import UnavailableError
from feedsieve.streams.kafka.interface import Cluster
from feedsieve.streams.kafka.topics import full_name, is_renamed
from feedsieve.streams.monitoring.metrics import Metrics
from feedsieve.streams.monitoring.throttle import Throttle
from feedsieve.streams.redis.connection import Redis
from feedsieve.streams.tables.common.freshness import Freshness, Sighting, worst
from feedsieve.streams.tables.common.offsets import read_offsets
from feedsieve.streams.tables.declared import MIRRORS

log = logging.getLogger("feedsieve.tables")

_LOOK_SECONDS = 0.5
# As at every start, while the table's stage joins its group.
_BRIEF_SECONDS = 2
_NO_ID = bytes(16)


async def watch_topic(freshness: Freshness, kafka: Cluster, settings: Settings) -> None:
    """Keeps `freshness` informed of where its table's topic ends, until it is cancelled."""
    topic = full_name(settings, freshness.table)
    # Before Kafka 2.8 every topic's id is zeros, and offsets of the earlier topic must not count in a renamed one.
    of_name = hashlib.blake2b(topic.encode(), digest_size=len(_NO_ID)).digest()
    id_if_none = of_name if is_renamed(settings, freshness.table) else _NO_ID
    while True:
        asked_at, sighting = monotonic(), None
        with contextlib.suppress(UnavailableError):
            if state := (await kafka.describe([topic])).get(topic):
                ends = await kafka.ends({topic: state.partitions})
                sighting = Sighting(asked_at, id_if_none if state.id == _NO_ID else state.id, ends[topic])
        freshness.note(sighting)
        await asyncio.sleep(asked_at + _look_seconds(settings) - monotonic())


def _look_seconds(settings: Settings) -> float:
    return min(_LOOK_SECONDS, settings.tables.max_lag_seconds / 4)


class TableWatch:
    def __init__(
        self, freshness: Freshness, kafka: Cluster, redis: Redis, settings: Settings, metrics: Metrics
    ) -> None:
        self.staleness: Staleness | None = freshness.staleness(redis.prefix, None)
        self._freshness = freshness
        self._family = MIRRORS[freshness.table].family
        self._kafka = kafka
        self._redis = redis
        self._settings = settings
        self._seconds = _look_seconds(settings)
        self._stale_since = monotonic()
        self._is_logged = False
        self._reconnects = Throttle(seconds=5)
        metrics.table_behind.labels(freshness.table).set_function(lambda: self.staleness is not None)

    @property
    def problem(self) -> str | None:
        """Not for a table that only lags: every worker would be unready at once, and a rollout could not mend it."""
        return self.staleness.reason if self.staleness and self.staleness.has_lost_rows else None

    async def run(self) -> None:
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(watch_topic(self._freshness, self._kafka, self._settings))
            tasks.create_task(self._watch_redis())

    async def _watch_redis(self) -> None:
        while True:
            await self._freshness.until_informed()
            replies = await read_offsets(self._redis, self._freshness.table, self._family)
            if stored := {bucket: one for bucket, one in replies.items() if not isinstance(one, UnavailableError)}:
                self._note(worst(self._freshness.stale_buckets(stored).values()))
            # A cluster has hundreds of offsets to read.
            seconds = self._seconds * (3 if self._redis.is_cluster else 1)
            await asyncio.sleep(seconds / 5 if self.staleness else seconds)

    def _note(self, staleness: Staleness | None) -> None:
        if not staleness:
            self._stale_since = monotonic()
            if self._is_logged:
                self._is_logged = False
                log.info("the %s table has caught up", self._freshness.table)
        elif monotonic() - self._stale_since > _BRIEF_SECONDS:
            if staleness != self.staleness or not self._is_logged:
                self._is_logged = True
                log.warning("%s; feeds that read it are degraded", staleness.reason)
            if self._reconnects.allows(None):
                self._redis.reconnect()  # we may be reading a primary that a failover has left behind
        self.staleness = staleness
