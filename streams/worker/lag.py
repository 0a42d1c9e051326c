"""Measures lag, and with that whether Kafka answers and lets each stage work. It also makes a deleted topic again."""

import asyncio
import contextlib
import logging
from collections.abc import Sequence
from time import monotonic

from feedsieve.config import Settings
from feedsieve.streams.agents.commit_note import CommitNote
from feedsieve.streams.agents.group_member import GroupMember
from feedsieve.streams.agents.stage_list import output_of
from feedsieve.streams.errors import UnavailableError
from feedsieve.streams.kafka.interface import Cluster
from feedsieve.streams.kafka.topics import create_missing_topics, full_name, group_name, topics_in_use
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
        self._logged: dict[str, str | None] = {}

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
            await self._check_rights()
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

    async def _check_rights(self) -> None:
        """Kafka is asked, since librdkafka tells of a refused fetch at most once, and never that it has passed."""
        needs = {member: self._needs_of(member) for member in self._members}
        rights = await self._kafka.rights(list({topic for own in needs.values() for _, topic in own}))
        for member, own in needs.items():
            member.missing_topic_rights = [
                f"{right} on the topic {topic}"
                for right, topic in own
                if topic in rights and right not in rights[topic]
            ]
            if member.is_group_forbidden or rights.get(member.topic) == set():
                # Kafka hides the commits or the ends, so the lag is unknown.
                with contextlib.suppress(KeyError):
                    self._metrics.lag.remove(member.stage)
            if member.problem != self._logged.get(member.stage):
                self._logged[member.stage] = member.problem
                level = logging.ERROR if member.problem else logging.INFO
                log.log(level, "%s", member.problem or f"{member.stage} is authorized again")

    def _needs_of(self, member: GroupMember) -> list[tuple[str, str]]:
        if not (output := output_of(member.stage, self._settings)):
            return [("Read", member.topic)]
        return [("Read", member.topic), ("Write", full_name(self._settings, output))]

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
            if member.has_joined and member.topic in ends and not member.is_group_forbidden:
                self._metrics.lag.labels(member.stage).set(await self._lag_of(member, ends[member.topic]))
        if self._settings.scorer == "external":
            # A scorer that writes in transactions also takes offsets that hold no answer. Their reader counts them.
            with contextlib.suppress(UnavailableError):
                group = group_name(self._settings, VISIBILITY)
                commits = await self._kafka.commits(group, self._scored, partitions[self._scored])
                self._scored_gaps = sum(CommitNote.of(commit).gaps for commit in commits.values())
        if self._settings.scorer == "external" or self._settings.worker.hops == "topics":
            answered = sum(ends[self._scored].values()) - self._scored_gaps
            self._metrics.unscored.set(sum(ends[self._scoring].values()) - answered)

    async def _lag_of(self, member: GroupMember, ends: dict[int, int]) -> int:
        places = {number: at for number, at in member.places().items() if ends.get(number)}
        starts = await self._kafka.starts(member.topic, [number for number, at in places.items() if at is None])
        return sum(max(ends[number] - (starts[number] if at is None else at), 0) for number, at in places.items())
