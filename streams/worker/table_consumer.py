"""Feeds a mirrored table's agent in batches, from wherever Redis says that each partition stands.

The group's commits say only which records have been handled before, and serve others' lag monitors.
"""

import asyncio
import contextlib
import logging
from collections.abc import Awaitable, Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

from feedsieve.config import Settings
from feedsieve.streams.errors import UnavailableError
from feedsieve.streams.kafka.interface import Cluster, Commit, Record, Run
from feedsieve.streams.monitoring.metrics import Metrics
from feedsieve.streams.monitoring.trouble import Trouble
from feedsieve.streams.tables.connection import Redis
from feedsieve.streams.tables.freshness import Freshness
from feedsieve.streams.tables.offsets import Changes, Place, offsets_key, unpack_places, write_with_offsets
from feedsieve.streams.worker.commit_note import CommitNote
from feedsieve.streams.worker.group_member import GroupMember

log = logging.getLogger("feedsieve.worker")

# With nothing to write, Redis is still asked this often whether it has lost something.
_IDLE_SECONDS = 0.25
_RETRY_SECONDS = 0.25
_NOTE = CommitNote().text()


class Batch(NamedTuple):
    partition: int
    records: list[Record]
    # Those below this have been handled before, and are read again for their rows.
    new_from: int
    # Those below this were handled by a release that noted no erasures.
    noted_from: int
    # The topic and cause of each message sent for it, so that tries while Redis refuses do not send it again.
    sent: set[tuple[str, int]]


Prepare = Callable[[Sequence[Batch]], Awaitable[Changes]]


@dataclass(slots=True)
class _Partition:
    commit: Commit | None
    reading_at: int | None
    applied_to: int | None = None
    sent: set[tuple[str, int]] = field(default_factory=set)

    def batch(self, run: Run) -> Batch:
        handled_to, note = self.commit or Commit(0)
        return Batch(run.partition, run.records, handled_to, 0 if note else handled_to, self.sent)

    def move_to(self, offset: int) -> None:
        self.reading_at = self.applied_to = offset
        self.sent.clear()
        if not self.commit or offset >= self.commit.offset:
            self.commit = Commit(offset, _NOTE)


class TableConsumer(GroupMember):
    def __init__(
        self,
        kafka: Cluster,
        redis: Redis,
        settings: Settings,
        freshness: Freshness,
        prepare: Prepare,
        metrics: Metrics,
        trouble: Trouble,
    ) -> None:
        super().__init__(kafka, settings, freshness.table, freshness.table, concurrency=1)
        self._redis = redis
        self._freshness = freshness
        self._prepare = prepare
        self._handled = metrics.messages.labels(self.stage)
        self._trouble = trouble
        self._partitions: dict[int, _Partition] = {}

    def positions(self) -> dict[int, int]:
        return {number: one.applied_to for number, one in self._partitions.items() if one.applied_to is not None}

    def _take_over(self, commits: Mapping[int, Commit | None]) -> None:
        added = {n: _Partition(commit, commit.offset if commit else None) for n, commit in commits.items()}
        self._partitions = self._partitions | added  # a new dict, since a job may be going through the old one

    def _give_up(self, partitions: Collection[int]) -> None:
        self._partitions = {n: one for n, one in self._partitions.items() if n not in partitions}

    def _commits(self) -> dict[int, Commit]:
        return {number: one.commit for number, one in self._partitions.items() if one.commit}

    async def _deliver(self) -> None:
        while True:
            await self.agent.until_free()  # before the fetch, since a job may seek
            runs: list[Run] = []
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(_IDLE_SECONDS):
                    runs = await self._subscription.fetch()
            if self.has_joined and self._partitions:
                await self.agent.submit(min(self._partitions), 0, partial(self._apply, self._partitions, runs))

    async def _apply(self, partitions: dict[int, _Partition], runs: list[Run]) -> None:
        by_partition: dict[int, Run] = {}
        for run in runs:
            if earlier := by_partition.get(run.partition):
                run = run._replace(start=earlier.start, records=earlier.records + run.records)
            by_partition[run.partition] = run
        with self._trouble.watching() as note:
            while ours := {n: one for n, one in partitions.items() if n in self._ours and one is self._partitions[n]}:
                by_partition = {n: run for n, run in by_partition.items() if n in ours}
                try:
                    if await self._try(ours, by_partition):
                        return
                except UnavailableError as error:
                    if note(problem := f"{self.stage} waits: {error}"):
                        log.warning("%s", problem, extra={"stage": self.stage})
                    await asyncio.sleep(_RETRY_SECONDS)

    async def _try(self, partitions: dict[int, _Partition], runs: dict[int, Run]) -> bool:
        """False if Redis changed under us."""
        if not (due := self._freshness.due()):
            raise UnavailableError(f"Kafka has not said where {self.topic} ends")
        stored = unpack_places(await self._redis.one("GET", offsets_key(self._redis, self._freshness.table)))
        moves, ends = {}, {}
        for number, partition in partitions.items():
            old = stored.get(number, Place())
            place, run = old.in_topic(due.topic_id), runs.get(number)
            if (old.offset and old.topic_id != due.topic_id) or (run and run.end < run.start):
                partition.commit = None  # it is of a log that is gone
            if (run.start if run else partition.reading_at) != place.offset:
                runs.pop(number, None)
                await self._subscription.seek(number, place.offset)
                partition.reading_at, run = place.offset, None
            partition.applied_to = place.offset
            end = ends[number] = run.end if run else place.offset
            new = Place(due.topic_id, end, place.is_whole or end >= due.ends.get(number, 0))
            if new != old or (run and run.records):
                moves[number] = old, new

        batches = [partitions[number].batch(run) for number, run in runs.items() if run.records]
        changes = await self._prepare(batches) if batches else Changes()
        if moves and not await write_with_offsets(self._redis, self._freshness.table, moves, changes):
            return False
        self._handled.inc(sum(len(batch.records) for batch in batches))
        for number, end in ends.items():
            partitions[number].move_to(end)
        return True
