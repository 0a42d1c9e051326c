"""Finds the request that kills a worker or hangs it, at no cost until one has died.

Each commit says how far its worker may go before the next. Whoever takes over from one that died so knows every
message that it can have begun. These suspects run one at a time in the whole process, each between two commits that
name it. One that two workers have not come back from becomes a dead letter.
"""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Mapping

from feedsieve.config import Settings
from feedsieve.streams.kafka.interface import Cluster, Commit, Run
from feedsieve.streams.pipeline.messages import Incoming
from feedsieve.streams.worker.app import Handler
from feedsieve.streams.worker.consumer import Assignment, Consumer

log = logging.getLogger("feedsieve.worker")

# Offsets of a partition. More would mean fewer commits on a backlog, and more suspects.
_REACH = 32
_FATAL_TRIES = 2
# A suspect that takes longer, in a worker that is still running, is waiting for a service.
_ALONE_SECONDS = 10
_RETRY_SECONDS = 0.1


class Quarantine:
    """One for all of a worker's stages, since a death in one ends the others' messages too."""

    def __init__(self, convict: Callable[[str, Incoming], Awaitable[None]]) -> None:
        self.convict = convict
        self.lock = asyncio.Lock()


class GuardedConsumer(Consumer):
    def __init__(
        self, kafka: Cluster, settings: Settings, stage: str, topic: str, handle: Handler, quarantine: Quarantine
    ) -> None:
        super().__init__(kafka, settings, stage, topic, settings.worker.concurrency, handle)
        self._quarantine = quarantine
        self._suspects_end: dict[int, int] = {}
        self._announced_reach: dict[int, int] = {}

    def _take_over(self, commits: Mapping[int, Commit | None]) -> None:
        super()._take_over(commits)
        self._suspects_end = {partition: note.reach for partition, note in self._assignment.notes.items()}
        self._announced_reach = dict(self._suspects_end)

    async def _commit(self) -> bool:
        notes, announced = self._assignment.notes, self._announced_reach
        if not self.has_joined:
            for partition, note in notes.items():
                note.reach = self._suspects_end[partition]  # we are alive, so what we began is innocent
        reaches = {partition: note.reach for partition, note in notes.items()}
        is_done = await super()._commit()
        announced.update(reaches)  # also if it failed, since feeds matter more than catching a killer at once
        return is_done

    async def _deliver_run(self, assignment: Assignment, run: Run) -> None:
        if run.is_last and self._may_wait(assignment):
            self._suspects_end[run.partition] = min(self._suspects_end[run.partition], run.end)
        await super()._deliver_run(assignment, run)
        if self._may_wait(assignment):
            self._extend_reach(run.partition, run.end)

    async def _admit(self, partition: int, offset: int) -> None:
        self._extend_reach(partition, offset)
        if offset >= self._announced_reach[partition]:
            await self._commit()

    def _extend_reach(self, partition: int, offset: int) -> None:
        note = self._assignment.notes[partition]
        if offset + _REACH // 2 > note.reach:
            note.reach = offset + _REACH
            self._commit_soon.set()

    async def _process(self, assignment: Assignment, message: Incoming) -> None:
        if assignment is not self._assignment or message.offset >= self._suspects_end[message.partition]:
            return await super()._process(assignment, message)
        tries = assignment.notes[message.partition].tries
        if tries.get(message.offset, 0) >= _FATAL_TRIES:
            await self._quarantine.convict(self.stage, message)
            assignment.ledger.finish(message.partition, message.offset)
            del tries[message.offset]
            return None
        async with asyncio.TaskGroup() as tasks, self._quarantine.lock:
            earlier = tries.get(message.offset, 0)
            tries[message.offset] = earlier + 1
            if await self._commit_while_ours(assignment):
                if earlier:
                    source = f"{message.topic}-{message.partition}-{message.offset}"
                    log.warning("a worker died on this message; trying it once more", extra={"source": source})
                await asyncio.wait([tasks.create_task(super()._process(assignment, message))], timeout=_ALONE_SECONDS)
                earlier = 0
            if earlier:
                tries[message.offset] = earlier
            else:
                del tries[message.offset]
            await self._commit_while_ours(assignment)

    async def _commit_while_ours(self, assignment: Assignment) -> bool:
        while self._may_wait(assignment):
            if await self._commit():
                return True
            await asyncio.sleep(_RETRY_SECONDS)
        return False
