"""The tables whose freshness a worker watches: those that it writes, and those that its steps read."""

import asyncio
from collections.abc import Collection

from feedsieve.config import Settings
from feedsieve.filters.engine.queries import Staleness
from feedsieve.streams.agents.mirrors.watch import TableWatch
from feedsieve.streams.kafka.interface import Cluster
from feedsieve.streams.monitoring.metrics import Metrics
from feedsieve.streams.pipeline.messages import MAIN_LINE
from feedsieve.streams.pipeline.stages import Stages
from feedsieve.streams.tables.declared import MIRRORS
from feedsieve.streams.tables.redis_tables import RedisTables


def tables_to_watch(stages: Stages, reached: Collection[str]) -> list[str]:
    read = stages.queries_in(reached)
    return [name for name, mirror in MIRRORS.items() if mirror.query in read or name in reached]


class WatchedTables:
    """A table that is no longer read stays watched, since requests in flight may still be under the earlier steps."""

    def __init__(
        self, kafka: Cluster, tables: RedisTables, settings: Settings, metrics: Metrics, reached: Collection[str]
    ) -> None:
        self._kafka = kafka
        self._tables = tables
        self._settings = settings
        self._metrics = metrics
        self._reached = reached
        self._watches: dict[str, TableWatch] = {}
        self._needed: dict[str, TableWatch] = {}
        self._to_start: asyncio.Queue[TableWatch] = asyncio.Queue()

    def follow(self, stages: Stages) -> None:
        for name in tables_to_watch(stages, self._reached):
            if name not in self._watches:
                self._tables.watch([name])
                freshness, redis = self._tables.freshness[name], self._tables.redis
                self._watches[name] = TableWatch(freshness, self._kafka, redis, self._settings, self._metrics)
                self._to_start.put_nowait(self._watches[name])
        read = stages.queries_in(MAIN_LINE)
        self._needed = {name: one for name, one in self._watches.items() if MIRRORS[name].query in read}

    async def run(self) -> None:
        async with asyncio.TaskGroup() as tasks:
            while True:
                tasks.create_task((await self._to_start.get()).run())

    @property
    def problem(self) -> str | None:
        return "\n".join(watch.problem for watch in self._needed.values() if watch.problem) or None

    def staleness(self) -> dict[str, Staleness | None]:
        """Of each table that feeds depend on."""
        return {name: watch.staleness for name, watch in self._needed.items()}
