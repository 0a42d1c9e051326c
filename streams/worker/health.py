"""What the probes say, and the lag that goes with it."""

import asyncio
import logging
from collections.abc import Sequence
from typing import Any

from aiokafka import TopicPartition
from aiokafka.errors import IllegalStateError, KafkaError

from feedsieve.streams.kafka.connection import connected, new_consumer
from feedsieve.streams.kafka.session import KafkaSession
from feedsieve.streams.kafka.topics import full_name
from feedsieve.streams.monitoring.metrics import Metrics
from feedsieve.streams.tables.connection import Redis
from feedsieve.streams.worker.app import StageAgent
from feedsieve.streams.worker.rebuild import Rebuilder

log = logging.getLogger("feedsieve.kafka")

_POLL_SECONDS = 2
_KAFKA_TIMEOUT_SECONDS = 4


class Health:
    def __init__(
        self,
        session: KafkaSession,
        redis: Redis,
        agents: Sequence[StageAgent],
        rebuilders: Sequence[Rebuilder],
        metrics: Metrics,
        stopping: asyncio.Event,
    ) -> None:
        self._session = session
        self._redis = redis
        self._agents = agents
        self._rebuilders = rebuilders
        self._metrics = metrics
        self._stopping = stopping
        self._kafka_problem: str | None = None
        metrics.ready.set_function(lambda: not self.not_ready())

    def not_alive(self) -> list[str]:
        """What a restart might cure. Waiting for a service that is away is not such a thing."""
        return [] if self._outages() else self._stuck()

    def not_ready(self) -> list[str]:
        return [
            *(["the worker is stopping"] if self._stopping.is_set() else []),
            *self._outages(),
            *self._stuck(),
            *(f"{agent.stage} has not joined its group" for agent in self._agents if not agent.consumer.has_joined),
        ]

    async def run(self) -> None:
        settings = self._session.settings
        async with connected(new_consumer(settings), settings) as kafka:
            while True:
                try:
                    async with asyncio.timeout(_KAFKA_TIMEOUT_SECONDS):
                        await self._measure_lag(kafka)
                    self._note_kafka(is_away=False)
                except IllegalStateError:
                    pass  # a rebalance took a partition away meanwhile
                except (KafkaError, TimeoutError):
                    self._note_kafka(is_away=True)
                await asyncio.sleep(_POLL_SECONDS)

    def _note_kafka(self, is_away: bool) -> None:
        kafka, was_away = f"Kafka at {self._session.settings.kafka.bootstrap_servers}", bool(self._kafka_problem)
        self._kafka_problem = f"cannot reach {kafka}" if is_away else None
        if is_away and not was_away:
            log.error("%s; everything waits until it is back", self._kafka_problem)
        elif was_away and not is_away:
            log.info("%s is back", kafka)

    async def _measure_lag(self, kafka: Any) -> None:
        positions = {one.stage: await one.consumer.positions() for one in self._agents if one.consumer.has_joined}
        scoring, scored = (
            [TopicPartition(full_name(self._session.settings, topic), n) for n in self._session.partitions[topic]]
            for topic in ("scoring", "scored")
        )
        ends = await kafka.end_offsets(list({*scoring, *scored, *(tp for of in positions.values() for tp in of)}))
        for stage, of_stage in positions.items():
            self._metrics.lag.labels(stage).set(sum(max(ends[tp] - offset, 0) for tp, offset in of_stage.items()))
        self._metrics.unscored.set(sum(ends[tp] for tp in scoring) - sum(ends[tp] for tp in scored))

    def _outages(self) -> list[str]:
        problems = [self._kafka_problem, self._redis.problem, self._session.registry.problem]
        problems += [f"the {one.table} table is being rebuilt" for one in self._rebuilders if not one.is_ready.is_set()]
        return [problem for problem in problems if problem]

    def _stuck(self) -> list[str]:
        waits = {agent.stage: agent.consumer.longest_wait() for agent in self._agents}
        limit = self._session.settings.worker.stuck_seconds
        return [
            f"{stage} has been stuck on a message for {wait:.0f} s" for stage, wait in waits.items() if wait > limit
        ]
