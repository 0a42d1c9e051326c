"""Feeds a stage's agent many messages at a time, where each alone would be little work."""

from collections.abc import Awaitable, Callable
from functools import partial

from feedsieve.config import Settings
from feedsieve.streams.agents.app import Handler, Job
from feedsieve.streams.agents.consumer import Assignment, Consumer
from feedsieve.streams.kafka.interface import Cluster
from feedsieve.streams.pipeline.messages import Incoming

_CONCURRENCY = 8


class BatchConsumer(Consumer):
    """A batch that fails goes through `handle` one by one, which waits or writes dead letters."""

    _per_job = 16  # few, since lookups wait on the same connection while Redis stores these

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

    def _job(self, assignment: Assignment, messages: list[Incoming]) -> Job:
        return partial(self._process_all, assignment, messages)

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
