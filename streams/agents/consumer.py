"""Feeds a stage's agent one message at a time, several side by side, and commits only what is done."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import partial

from feedsieve.config import Settings
from feedsieve.streams.agents.app import Handler, Job
from feedsieve.streams.agents.commit_note import CommitNote
from feedsieve.streams.agents.group_member import GroupMember
from feedsieve.streams.agents.offsets import OffsetLedger
from feedsieve.streams.kafka.headers import read_headers
from feedsieve.streams.kafka.interface import Cluster, Commit, Record, Run
from feedsieve.streams.pipeline.messages import Incoming
from feedsieve.streams.timing import now_ms, usable_time


@dataclass(slots=True)
class Assignment:
    """One spell of owning one partition."""

    partition: int
    note: CommitNote


class Consumer(GroupMember):
    _per_job = 1  # messages

    def __init__(
        self, kafka: Cluster, settings: Settings, stage: str, topic: str, concurrency: int, handle: Handler
    ) -> None:
        super().__init__(kafka, settings, stage, topic, concurrency)
        self._handle = handle
        self._assignments: dict[int, Assignment] = {}
        self._ledger = OffsetLedger()

    def positions(self) -> dict[int, int]:
        return self._ledger.committable()

    def _take_over(self, commits: Mapping[int, Commit | None]) -> None:
        for partition, commit in commits.items():
            self._assignments[partition] = Assignment(partition, CommitNote.of(commit))
            if commit:
                self._ledger.expect(partition, commit.offset)

    def _give_up(self, partitions: Collection[int]) -> None:
        for partition in partitions:
            self._assignments.pop(partition, None)
            self._ledger.forget(partition)

    def _commits(self) -> dict[int, Commit]:
        return {n: Commit(offset, self._assignments[n].note.text()) for n, offset in self.positions().items()}

    async def _deliver(self) -> None:
        while True:
            runs = await self._subscription.fetch()
            assignments = dict(self._assignments)  # a partition may go and come back while we deliver
            for run in runs:
                if assignment := assignments.get(run.partition):
                    await self._deliver_run(assignment, run)

    async def _deliver_run(self, assignment: Assignment, run: Run) -> None:
        """What is left of it at a handover is read again by the next owner."""
        if not self._may_wait(assignment):
            return
        ledger, partition = self._ledger, run.partition
        assignment.note.count_gaps(run)
        ledger.expect(partition, run.records[0].offset if run.records else run.end)
        if await self._submit(assignment, run.records) and self._counts(assignment):
            ledger.expect(partition, run.end)

    async def _submit(self, assignment: Assignment, records: list[Record]) -> bool:
        """False if the partition went before all were begun."""
        partition = assignment.partition
        for start in range(0, len(records), self._per_job):
            await self.agent.until_free()
            if self._may_wait(assignment):
                await self._admit(partition, records[start].offset)
            if not self._may_wait(assignment):
                return False
            messages = [incoming(self.topic, partition, record) for record in records[start : start + self._per_job]]
            for message in messages:
                self._ledger.begin(partition, message.offset)
            await self.agent.submit(partition, messages[0].offset, self._job(assignment, messages))
        return True

    def _job(self, assignment: Assignment, messages: list[Incoming]) -> Job:
        return partial(self._process, assignment, *messages)

    async def _admit(self, partition: int, offset: int) -> None:
        """Called before each job is begun."""

    async def _process(self, assignment: Assignment, message: Incoming) -> None:
        if self._counts(assignment) and await self._handle(message, partial(self._may_wait, assignment)):
            self._finish(assignment, message)

    def _finish(self, assignment: Assignment, message: Incoming) -> None:
        if self._counts(assignment):
            self._ledger.finish(message.partition, message.offset)

    def _counts(self, assignment: Assignment) -> bool:
        return self._assignments.get(assignment.partition) is assignment

    def _may_wait(self, assignment: Assignment) -> bool:
        return assignment.partition in self._ours and self._counts(assignment)


def incoming(topic: str, partition: int, record: Record) -> Incoming:
    attempt, traceparent, sent_at_ms, call = read_headers(record.headers)
    timestamp_ms = usable_time(record.timestamp_ms) or now_ms()
    return Incoming(
        record.value,
        timestamp_ms,
        record.key,
        attempt,
        traceparent,
        topic,
        partition,
        record.offset,
        record.damage,
        sent_at_ms,
        call,
    )
