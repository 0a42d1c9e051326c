"""A stage's place in its consumer group: joining, committing, handing partitions over and leaving."""

import asyncio
import contextlib
import logging
from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping
from time import monotonic

from feedsieve.config import Settings
from feedsieve.streams.agents.app import Agent
from feedsieve.streams.errors import UnavailableError
from feedsieve.streams.kafka.interface import Cluster, Commit, Subscription
from feedsieve.streams.kafka.topics import full_name, group_name
from feedsieve.streams.monitoring.throttle import Throttle

log = logging.getLogger("feedsieve.kafka")

_COMMIT_SECONDS = 1.0
_SOON_SECONDS = 0.02
_COMMIT_TIMEOUT_SECONDS = 3.0
_HANDOVER_SECONDS = 2.0
_RETRY_SECONDS = 0.1


class GroupMember(ABC):
    def __init__(self, kafka: Cluster, settings: Settings, stage: str, topic: str, concurrency: int) -> None:
        self.stage = stage
        self.topic = full_name(settings, topic)
        self.has_joined = False
        # As "Read on the topic X". The lag meter keeps it up to date.
        self.missing_topic_rights: list[str] = []
        self._kafka = kafka
        self._settings = settings
        self._group = group_name(settings, stage)
        self.agent = Agent(self._group, self.topic, concurrency)
        self._subscription: Subscription
        self._has_subscribed = False
        self._ours: set[int] = set()  # without those that are being handed over
        self._committed: dict[int, Commit] = {}
        self._commit_soon = asyncio.Event()
        self._is_stopping = False
        self._warnings = Throttle(seconds=5)

    @property
    def is_group_forbidden(self) -> bool:
        return self._has_subscribed and self._subscription.is_group_forbidden

    @property
    def problem(self) -> str | None:
        """The ACLs that the stage waits for."""
        missing = self.missing_topic_rights + [f"Read on the group {self._group}"] * self.is_group_forbidden
        return f"{self.stage} is not authorized: its Kafka user needs {' and '.join(missing)}" if missing else None

    def places(self) -> dict[int, int | None]:
        """The positions, also of partitions that have brought nothing yet. None stands for the beginning."""
        committed = {number: commit.offset for number, commit in self._committed.items()}
        return {**{number: committed.get(number) for number in self._ours}, **self.positions()}

    @abstractmethod
    def positions(self) -> dict[int, int]:
        """For each of our partitions, the first offset that is not done."""

    @abstractmethod
    def _take_over(self, commits: Mapping[int, Commit | None]) -> None:
        """From now on these partitions are ours too."""

    @abstractmethod
    def _give_up(self, partitions: Collection[int]) -> None:
        """Work on these no longer counts. The others go on."""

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
                self._has_subscribed = True
                loops = [tasks.create_task(self._deliver()), tasks.create_task(self._commit_regularly())]
                await stopping.wait()
                self._is_stopping = True
                for loop in loops:
                    loop.cancel()
                await self._hand_over(set(self._ours), self._settings.worker.drain_seconds)

        await self.agent.run_beside(feed)

    async def on_assigned(self, commits: Mapping[int, Commit | None]) -> None:
        await self.agent.assign(commits)
        if not self._is_stopping:
            self._ours.update(commits)
            self._committed.update({partition: commit for partition, commit in commits.items() if commit})
            self._take_over(commits)
            self.has_joined = True

    async def on_revoked(self, partitions: Collection[int]) -> None:
        if partitions:
            log.info(
                "%s hands over %d of its %d partitions", self.stage, len(partitions), len({*self._ours, *partitions})
            )
        await self._hand_over(partitions, _HANDOVER_SECONDS)

    async def _hand_over(self, partitions: Collection[int], seconds: float) -> None:
        self._ours.difference_update(partitions)
        self.has_joined = bool(self._ours)
        await self.agent.until_present_jobs_end(seconds)
        # Kafka refuses commits for a moment when another worker comes or goes, and this is our last.
        deadline = monotonic() + (_COMMIT_TIMEOUT_SECONDS if self._is_stopping else 0)
        while not await self._commit() and monotonic() < deadline:  # noqa: ASYNC110 - nothing would tell us
            await asyncio.sleep(_RETRY_SECONDS)
        self._give_up(partitions)
        for partition in partitions:
            self._committed.pop(partition, None)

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
