"""Feeds a stage's agent many messages at a time, where each alone would be little work."""

from collections.abc import Awaitable, Callable
from functools import partial

from feedsieve.config import Settings
from feedsieve.streams.agents.app import Handler
from feedsieve.streams.agents.consumer import Assignment, Consumer, incoming
from feedsieve.streams.kafka.interface import Cluster, Record
from feedsieve.streams.pipeline.messages import Incoming

# Small, since lookups wait on the same connection while Redis stores these.
_BATCH_SIZE, _CONCURRENCY = 16, 8


class BatchConsumer(Consumer):
    """A batch that fails goes through `handle` one by one, which waits or writes dead letters."""

    def __init__(
        self,
        kafka: Cluster,
        settings: Settings,
        stage: str,
        handle: Handler,
        handle_all: Callable[[list[Incoming]], Awaitable[None]],
    ) -> None:
        super().__init__(kafka, settings, stage, stage, _CONCURRENCY, handle)
        self._handle_all = handle_all

    async def _submit(self, assignment: Assignment, records: list[Record]) -> bool:
        partition = assignment.partition
        for start in range(0, len(records), _BATCH_SIZE):
            await self.agent.until_free()
            if not self._may_wait(assignment):
                return False
            messages = [incoming(self.topic, partition, record) for record in records[start : start + _BATCH_SIZE]]
            for message in messages:
                self._ledger.begin(partition, message.offset)
            await self.agent.submit(partition, messages[0].offset, partial(self._process_all, assignment, messages))
        return True

    async def _process_all(self, assignment: Assignment, messages: list[Incoming]) -> None:
        try:
            await self._handle_all(messages)
        except Exception:
            for message in messages:
                if self._may_wait(assignment):
                    await self._process(assignment, message)
        else:
            for message in messages:
                self._finish(assignment, message)
