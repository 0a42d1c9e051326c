"""Feeds a mirrored table's agent in batches, from wherever Redis says that each partition stands.

The group's commits say only which records have been handled before, and when. They also serve others' lag monitors.
On a cluster a batch writes only the buckets that it has rows for, and a regular sweep moves the others' offsets on.
"""

import asyncio
import contextlib
import logging
from collections import defaultdict
from collections.abc import Awaitable, Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from time import monotonic

from feedsieve.config import Settings
from feedsieve.streams.agents.commit_note import CommitNote
from feedsieve.streams.agents.group_member import GroupMember
from feedsieve.streams.agents.mirrors.bucket_places import BucketMove, BucketPlaces
from feedsieve.streams.agents.mirrors.reading_turns import ReadingTurns
from feedsieve.streams.agents.mirrors.records import MirrorBatch
from feedsieve.streams.errors import UnavailableError
from feedsieve.streams.kafka.interface import Cluster, Commit, Run
from feedsieve.streams.monitoring.metrics import Metrics
from feedsieve.streams.monitoring.trouble import Trouble
from feedsieve.streams.redis.buckets import Bucket
from feedsieve.streams.redis.connection import Redis
from feedsieve.streams.redis.shards import ShardError
from feedsieve.streams.tables.common.freshness import Freshness
from feedsieve.streams.tables.common.offsets import Changes, Place, read_offsets, unpack_places, write_buckets
from feedsieve.streams.tables.declared import MIRRORS

log = logging.getLogger("feedsieve.worker")

# With nothing to write, Redis is still asked this often whether it has lost something.
_IDLE_SECONDS = 0.25
_RETRY_SECONDS = 0.25
_SWEEP_SECONDS = 1.0
_STAY_SECONDS = 1.0
_OF_ANOTHER_TOPIC = (
    "the %s table was built from another topic, which was renamed or deleted; its rows stay, "
    "whatever was unread there is missing, and %s is read from its start"
)


Prepare = Callable[[Sequence[MirrorBatch]], Awaitable[Changes]]


@dataclass(slots=True)
class _Partition:
    commit: Commit | None
    reading_at: int | None
    note: CommitNote
    applied_to: int | None = None
    sent: set[tuple[str, int]] = field(default_factory=set)
    buckets: BucketPlaces = field(default_factory=BucketPlaces)

    def accept(self, run: Run) -> Run:
        self.reading_at = run.end
        if (run.records[0].offset if run.records else run.end) >= run.start <= run.end:
            return run
        self.forget_log()
        self.buckets.cut_back(run.start)
        return run._replace(start=0)

    def forget_log(self) -> None:
        """The commit is of a log that is gone."""
        self.commit, self.note = None, CommitNote()

    def batch(self, run: Run, bucket_moves: list[BucketMove]) -> MirrorBatch:
        handled_to, note = self.commit or Commit(0)
        noted_from = 0 if note else handled_to
        return MirrorBatch(
            run.partition, run.records, handled_to, noted_from, self.sent, self.note.first_read, bucket_moves
        )

    def move_to(self, offset: int) -> None:
        """Every bucket has come that far."""
        self.applied_to = offset
        self.sent -= {one for one in self.sent if one[1] < offset}
        if not self.commit or offset >= self.commit.offset:
            self.commit = Commit(offset, self.note.text())
            self.note = CommitNote.of(self.commit)  # which has dropped what did not fit


class MirrorConsumer(GroupMember):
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
        self._family = MIRRORS[freshness.table].family
        self._buckets = redis.buckets(self._family)
        self._sweep_seconds = min(_SWEEP_SECONDS, settings.tables.max_lag_seconds / 5) if redis.is_cluster else 0
        self._sweep_at = 0.0
        # The buckets that have failed since the last sweep, and why.
        self._away: dict[Bucket, UnavailableError] = {}
        self._must_look = False
        self._turns = ReadingTurns(settings.tables.max_lag_seconds)
        # So that reading at one place gets somewhere before it goes to another.
        self._stay_until = 0.0

    def positions(self) -> dict[int, int]:
        return {number: one.applied_to for number, one in self._partitions.items() if one.applied_to is not None}

    def _take_over(self, commits: Mapping[int, Commit | None]) -> None:
        added = {
            n: _Partition(commit, commit.offset if commit else None, CommitNote.of(commit))
            for n, commit in commits.items()
        }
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
        by_partition = {n: partitions[n].accept(run) for n, run in by_partition.items() if n in partitions}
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
        """False if Redis changed under us. What was written then stays, and is not written again."""
        if not (due := self._freshness.due()):
            raise UnavailableError(f"Kafka has not said where {self.topic} ends")
        if is_sweep := monotonic() >= self._sweep_at or len(self._away) == len(self._buckets):
            self._sweep_at, self._away = monotonic() + self._sweep_seconds, {}
        if is_sweep or self._must_look or not all(one.buckets.stored for one in partitions.values()):
            await self._look(partitions)
        bucket_moves, batches = {}, []
        for number, partition in partitions.items():
            if partition.buckets.enter_topic(due.topic_id):
                partition.forget_log()
                if self._warnings.allows("another topic"):
                    log.warning(_OF_ANOTHER_TOPIC, self.stage, self.topic, extra={"stage": self.stage})
            run = runs.get(number)
            bucket_moves[number] = partition.buckets.moves(run, due.ends.get(number, 0), self._away.keys())
            if run and run.records and any(move.place.offset > move.start for move in bucket_moves[number]):
                batches.append(partition.batch(run, bucket_moves[number]))
        try:
            changes = await self._prepare(batches) if batches else Changes()
        except ShardError as error:
            if (bucket := self._redis.bucket_of(error.key)) in self._away:
                raise
            self._leave_out({bucket: error})
            self._must_look = True
            return False
        if takes_turns := any(len({move.start for move in bucket_moves[number]}) > 1 for number in runs):
            self._stay_until = 0
        if not await self._write(partitions, bucket_moves, changes, is_sweep or takes_turns):
            self._must_look = True
            return False
        self._handled.inc(sum(len(batch.records) for batch in batches))
        await self._go_on(partitions)
        return True

    async def _look(self, partitions: dict[int, _Partition]) -> None:
        replies = await read_offsets(self._redis, self._freshness.table, self._family)
        self._must_look = False
        stored = {bucket: one for bucket, one in replies.items() if not isinstance(one, UnavailableError)}
        places = {value: unpack_places(value) for value in set(stored.values())}
        for number, partition in partitions.items():
            own = {value: one.get(number, Place()) for value, one in places.items()}
            partition.buckets.see({bucket: own[value] for bucket, value in stored.items()})
        self._leave_out({bucket: one for bucket, one in replies.items() if isinstance(one, UnavailableError)})

    async def _write(
        self,
        partitions: dict[int, _Partition],
        bucket_moves: dict[int, list[BucketMove]],
        changes: Changes,
        is_sweep: bool,
    ) -> bool:
        parts = changes.by_bucket(self._redis)
        moves: defaultdict[Bucket, dict[int, tuple[Place, Place]]] = defaultdict(dict)
        for number, own in bucket_moves.items():
            stored = partitions[number].buckets.stored
            for buckets, _, place in own:
                for bucket in buckets if is_sweep else parts.keys() & buckets:
                    if stored[bucket] != place:
                        moves[bucket][number] = stored[bucket], place
        writes = {bucket: (own, parts.get(bucket) or Changes()) for bucket, own in moves.items()}
        outcomes = await write_buckets(self._redis, self._freshness.table, writes) if writes else {}

        failed = {bucket for bucket, outcome in outcomes.items() if outcome != 1}
        for bucket in moves.keys() - failed:
            for number, (_, place) in moves[bucket].items():
                partitions[number].buckets.stored[bucket] = place
        for number, own in bucket_moves.items():
            for buckets, _, place in own:
                partitions[number].buckets.put(buckets - failed, place)
        self._leave_out({bucket: one for bucket, one in outcomes.items() if isinstance(one, UnavailableError)})
        return failed <= self._away.keys()

    def _leave_out(self, errors: Mapping[Bucket, UnavailableError]) -> None:
        """The other buckets go on without these, which catch up when they are back."""
        if error := next(iter(errors.values()), None):
            self._away |= errors
            if len(self._away) == len(self._buckets):
                raise error
            if self._warnings.allows("away"):
                log.warning("a part of %s waits: %s", self.stage, error, extra={"stage": self.stage})

    async def _go_on(self, partitions: dict[int, _Partition]) -> None:
        offsets = {}
        for number, partition in partitions.items():
            if len(partition.buckets.stored) == len(self._buckets):
                partition.move_to(min(partition.buckets.offsets()))
            if reachable := partition.buckets.offsets(self._away.keys()):
                offsets[number] = reachable
        soon_due, must_stay = self._freshness.soon_due(), monotonic() < self._stay_until
        places = self._turns.next_to_read(offsets, soon_due.ends if soon_due else {}, monotonic())
        seeks = {
            number: wanted
            for number, wanted in places.items()
            if wanted != (at := partitions[number].reading_at) and not (must_stay and at in offsets[number])
        }
        if seeks:
            await asyncio.gather(*(self._subscription.seek(*seek) for seek in seeks.items()))
            for number, wanted in seeks.items():
                partitions[number].reading_at = wanted
            self._stay_until = monotonic() + _STAY_SECONDS
