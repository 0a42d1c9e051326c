"""Measures lag, and with that whether Kafka answers. It also makes a topic again that was deleted."""

import asyncio
import contextlib
import logging
from collections.abc import Sequence
from time import monotonic

from feedsieve.config import Settings
from feedsieve.streams.agents.commit_note import CommitNote
from feedsieve.streams.agents.group_member import GroupMember
from feedsieve.streams.errors import UnavailableError
from feedsieve.streams.kafka.interface import Cluster
from feedsieve.streams.kafka.topics import create_missing_topics, full_name, topics_in_use
from feedsieve.streams.monitoring.metrics import Metrics
from feedsieve.streams.pipeline.messages import VISIBILITY

log = logging.getLogger("feedsieve.kafka")

_POLL_SECONDS = 2
# A partition that is new, or changes its leader, refuses for a moment.
_PATIENCE_SECONDS = 3
_RETRY_SECONDS = 0.25


class LagMeter:
    def __init__(self, kafka: Cluster, settings: Settings, members: Sequence[GroupMember], metrics: Metrics) -> None:
        self.problem: str | None = None
        self._kafka = kafka
        self._settings = settings
        self._members = members
        self._metrics = metrics
        self._scoring, self._scored = full_name(settings, "scoring"), full_name(settings, "scored")
        self._scored_gaps = 0

    async def run(self) -> None:
        while True:
            deadline = monotonic() + _PATIENCE_SECONDS
            while (problem := await self._look()) and monotonic() < deadline:  # noqa: ASYNC110 - nothing would tell us
                await asyncio.sleep(_RETRY_SECONDS)
            self._note(problem)
            await asyncio.sleep(_POLL_SECONDS)

    async def _look(self) -> str | None:
        names = [full_name(self._settings, topic) for topic in topics_in_use(self._settings)]
        try:
            partitions = await self._kafka.partitions(list({*names, *(member.topic for member in self._members)}))
            if not (missing := [name for name in names if name not in partitions]):
                await self._measure(partitions)
                return None
        except UnavailableError:
            return f"cannot reach Kafka at {self._settings.kafka.bootstrap_servers}"
        try:
            await create_missing_topics(self._kafka, self._settings)
        except UnavailableError as error:
            return str(error)
        log.error("%s had been deleted, with whatever waited there", ", ".join(missing))
        return None

    def _note(self, problem: str | None) -> None:
        if problem and problem != self.problem:
            log.error("%s; everything waits until it is back", problem)
        elif self.problem and not problem:
            log.info("Kafka at %s is back", self._settings.kafka.bootstrap_servers)
        self.problem = problem

    async def _measure(self, partitions: dict[str, list[int]]) -> None:
        topics = {self._scoring, self._scored, *(member.topic for member in self._members)}
        ends = await self._kafka.ends({topic: partitions[topic] for topic in topics if topic in partitions})
        for member in self._members:
            if member.has_joined and member.topic in ends:
                of_topic, positions = ends[member.topic], member.positions().items()
                self._metrics.lag.labels(member.stage).set(sum(max(of_topic.get(n, 0) - at, 0) for n, at in positions))
        if self._settings.scorer == "external":
            # A scorer that writes in transactions also takes offsets that hold no answer. Their reader counts them.
            with contextlib.suppress(UnavailableError):
                group = full_name(self._settings, VISIBILITY)
                commits = await self._kafka.commits(group, self._scored, partitions[self._scored])
                self._scored_gaps = sum(CommitNote.of(commit).gaps for commit in commits.values())
        if self._settings.scorer == "external" or self._settings.worker.hops == "topics":
            answered = sum(ends[self._scored].values()) - self._scored_gaps
            self._metrics.unscored.set(sum(ends[self._scoring].values()) - answered)
