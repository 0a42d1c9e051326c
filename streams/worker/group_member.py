"""A stage's place in its consumer group: joining, committing, handing partitions over and leaving."""

import asyncio
import contextlib
import logging
from abc import ABC, abstractmethod
from collections.abc import Mapping

from feedsieve.config import Settings
from feedsieve.streams.errors import UnavailableError
from feedsieve.streams.kafka.interface import Cluster, Commit, Subscription
from feedsieve.streams.kafka.topics import full_name
from feedsieve.streams.monitoring.throttle import Throttle
from feedsieve.streams.worker.app import Agent

log = logging.getLogger("feedsieve.kafka")

_COMMIT_SECONDS = 1.0
_SOON_SECONDS = 0.02
_COMMIT_TIMEOUT_SECONDS = 3.0
_HANDOVER_SECONDS = 2.0


class GroupMember(ABC):
    def __init__(self, kafka: Cluster, settings: Settings, stage: str, topic: str, concurrency: int) -> None:
        self.stage = stage
        self.topic = full_name(settings, topic)
        self.has_joined = False
        self._kafka = kafka
        self._settings = settings
        self._group = full_name(settings, stage)
        self.agent = Agent(self._group, self.topic, concurrency)
        self._subscription: Subscription
        self._committed: dict[int, Commit] = {}
        self._commit_soon = asyncio.Event()
        self._is_stopping = False
        self._warnings = Throttle(seconds=5)

    @abstractmethod
    def positions(self) -> dict[int, int]:
        """For each of our partitions, the first offset that is not done."""

    @abstractmethod
    def _take_over(self, commits: Mapping[int, Commit | None]) -> None:
        """From now on these are our partitions, and work on earlier ones no longer counts."""

    @abstractmethod
    def _commits(self) -> dict[int, Commit]: ...

    @abstractmethod
    async def _deliver(self) -> None:
        """Submits jobs to the agent, for ever."""

    async def run(self, stopping: asyncio.Event) -> None:
        """Delivers messages until told to stop; then finishes those in flight, commits and leaves the group."""

        async def feed() -> None:
            subscription = self._kafka.subscribe(self._group, self.topic, self)
            async with subscription as self._subscription, asyncio.TaskGroup() as tasks:
                loops = [tasks.create_task(self._deliver()), tasks.create_task(self._commit_regularly())]
                await stopping.wait()
                self._is_stopping = True
                for loop in loops:
                    loop.cancel()
                await self._hand_over(self._settings.worker.drain_seconds)

        await self.agent.run_beside(feed)

    async def on_assigned(self, commits: Mapping[int, Commit | None]) -> None:
        if not self._is_stopping:
            await self.agent.assign(commits)
            self._committed = {partition: commit for partition, commit in commits.items() if commit}
            self._take_over(commits)
            self.has_joined = True

    async def on_revoked(self) -> None:
        await self._hand_over(_HANDOVER_SECONDS)

    async def _hand_over(self, seconds: float) -> None:
        self.has_joined = False
        await self.agent.until_idle(seconds)
        await self._commit()
        self._take_over({})

    async def _commit_regularly(self) -> None:
        while True:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(_COMMIT_SECONDS):
                    await self._commit_soon.wait()
                await asyncio.sleep(_SOON_SECONDS)  # another commit may cover it meanwhile
            self._commit_soon.clear()
            await self._commit()

    async def _commit(self) -> bool:
        committed = self._committed
        if not (changed := {n: commit for n, commit in self._commits().items() if committed.get(n) != commit}):
            return True
        for partition in changed:
            committed.pop(partition, None)  # unknown while it is under way, and if it fails
        try:
            async with asyncio.timeout(_COMMIT_TIMEOUT_SECONDS):
                await self._subscription.commit(changed)
        except (UnavailableError, TimeoutError) as error:
            # Nothing is lost: a later commit covers it, or the messages are read again.
            if self._warnings.allows("commit"):
                log.warning("cannot commit on %s (%s); trying again", self.topic, str(error) or "no answer in time")
            return False
        committed.update(changed)
        return True
