"""Finds the request that kills a worker or hangs it, at no cost until one has died.

Each commit says how far its worker may go before the next. Whoever takes over from one that died so knows every
message that it can have begun. These suspects run one at a time in the whole process, each after a commit that
names it. One that two workers have not come back from becomes a dead letter.
"""

import asyncio
import contextlib
import logging
from collections.abc import Awaitable, Callable, Mapping
from time import monotonic

from feedsieve.config import Settings
from feedsieve.streams.agents.app import Handler
from feedsieve.streams.agents.consumer import Assignment, Consumer
from feedsieve.streams.kafka.interface import Cluster, Commit, Run
from feedsieve.streams.pipeline.messages import PRE_SCORING, Incoming

log = logging.getLogger("feedsieve.worker")

# Offsets of a partition. More would mean fewer commits, and more suspects.
_REACH, _REACH_ON_A_BACKLOG = 16, 32
_FATAL_TRIES = 2
# A suspect that takes longer, in a worker that is still running, is waiting for a service.
_ALONE_SECONDS = 10
_RETRY_SECONDS = 0.1
# During a rebalance Kafka answers no commit, and partitions that stay must not wait for that.
_ADMIT_SECONDS = 0.25
_COPIES_SECONDS = 300


class Quarantine:
    """One for all of a worker's stages, since a death in one ends the others' messages too."""

    def __init__(self, convict: Callable[[str, Incoming], Awaitable[None]]) -> None:
        self.lock = asyncio.Lock()
        # Its last commit may still name a suspect that has come through.
        self.last_user: GuardedConsumer | None = None
        self._convict = convict
        self._convicted_at: dict[tuple[str, bytes | None, int], float] = {}

    async def convict(self, stage: str, message: Incoming) -> None:
        if message.key and stage != PRE_SCORING:
            self._convicted_at.setdefault((stage, message.key, message.attempt), monotonic())
        await self._convict(stage, message)

    def is_a_convicts_copy(self, stage: str, message: Incoming) -> bool:
        """The deaths that it caused made earlier stages send it again, and each copy would kill anew."""
        convicted_at = self._convicted_at.get((stage, message.key, message.attempt))
        return convicted_at is not None and monotonic() - convicted_at < _COPIES_SECONDS


class GuardedConsumer(Consumer):
    def __init__(
        self, kafka: Cluster, settings: Settings, stage: str, topic: str, handle: Handler, quarantine: Quarantine
    ) -> None:
        super().__init__(kafka, settings, stage, topic, settings.worker.concurrency, handle)
        self._quarantine = quarantine
        self._suspects_end: dict[int, int] = {}
        self._announced_reach: dict[int, int] = {}
        self._reach = _REACH
        self._commits_are_held_up = False

    def _take_over(self, commits: Mapping[int, Commit | None]) -> None:
        super()._take_over(commits)
        for partition in commits:
            self._suspects_end[partition] = self._announced_reach[partition] = self._assignments[partition].note.reach

    async def _commit(self) -> bool:
        reaches = []
        for partition, assignment in self._assignments.items():
            if partition not in self._ours:
                assignment.note.reach = self._suspects_end[partition]  # we are alive, so what we began is innocent
            reaches.append((assignment, assignment.note.reach))
        is_done = await super()._commit()
        # Also if it failed, since feeds matter more than catching a killer at once.
        self._announced_reach.update({one.partition: reach for one, reach in reaches if self._counts(one)})
        self._commits_are_held_up = False
        return is_done

    async def _deliver_run(self, assignment: Assignment, run: Run) -> None:
        if run.is_last and self._may_wait(assignment):
            self._suspects_end[run.partition] = min(self._suspects_end[run.partition], run.end)
        self._reach = _REACH_ON_A_BACKLOG if len(run.records) > _REACH // 2 else _REACH
        await super()._deliver_run(assignment, run)
        if self._may_wait(assignment):
            self._extend_reach(run.partition, run.end)

    async def _admit(self, partition: int, offset: int) -> None:
        self._extend_reach(partition, offset)
        if offset >= self._announced_reach[partition] and not self._commits_are_held_up:
            self._commits_are_held_up = True  # until one ends
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(_ADMIT_SECONDS):
                    await self._commit()

    def _extend_reach(self, partition: int, offset: int) -> None:
        note = self._assignments[partition].note
        if offset + self._reach // 2 > note.reach:
            note.reach = offset + self._reach
            self._commit_soon.set()

    async def _process(self, assignment: Assignment, message: Incoming) -> None:
        if not self._counts(assignment):
            return
        quarantine, tries = self._quarantine, assignment.note.tries
        if tries.get(message.offset, 0) >= _FATAL_TRIES or quarantine.is_a_convicts_copy(self.stage, message):
            await quarantine.convict(self.stage, message)
            self._finish(assignment, message)
            tries.pop(message.offset, None)
        elif message.offset < self._suspects_end[message.partition]:
            await self._process_alone(assignment, message)
        else:
            if quarantine.lock.locked():
                async with quarantine.lock:
                    pass  # after the suspects that came first, since it may be a copy of one
            await super()._process(assignment, message)

    async def _process_alone(self, assignment: Assignment, message: Incoming) -> None:
        quarantine, tries, offset = self._quarantine, assignment.note.tries, message.offset
        async with asyncio.TaskGroup() as tasks, quarantine.lock:
            if (last_user := quarantine.last_user) and last_user is not self:
                await last_user._commit()
            quarantine.last_user, deaths = self, tries.get(offset, 0)
            tries[offset] = deaths + 1
            if await self._commit_while_ours(assignment):
                if deaths:
                    source = f"{message.topic}-{message.partition}-{offset}"
                    log.warning("a worker died on this message; trying it once more", extra={"source": source})
                judged = message.judged = asyncio.Event()
                tasks.create_task(super()._process(assignment, message)).add_done_callback(lambda _: judged.set())
                with contextlib.suppress(TimeoutError):
                    await asyncio.wait_for(judged.wait(), _ALONE_SECONDS)
                deaths = 0
            if deaths:
                tries[offset] = deaths
            else:
                del tries[offset]
            self._commit_soon.set()

    async def _commit_while_ours(self, assignment: Assignment) -> bool:
        while self._may_wait(assignment):
            if await self._commit():
                return True
            await asyncio.sleep(_RETRY_SECONDS)
        return False
