"""Puts a worker together, and runs it until it is told to stop."""

import asyncio
import contextlib
import logging
from collections import Counter
from collections.abc import Sequence

from feedsieve.config import Settings, SettingsError
from feedsieve.schemas.compiled import COMPILED, SLOW_PATH_NOTICE
from feedsieve.streams.codecs import build_codec
from feedsieve.streams.errors import UnavailableError
from feedsieve.streams.kafka.interface import Cluster
from feedsieve.streams.kafka.librdkafka.cluster import open_cluster
from feedsieve.streams.kafka.session import KafkaSession, open_session
from feedsieve.streams.kafka.topic_checks import check_topics
from feedsieve.streams.monitoring.metrics import Metrics
from feedsieve.streams.pipeline.messages import PRE_SCORING, VISIBILITY
from feedsieve.streams.pipeline.stages import Stages
from feedsieve.streams.tables.connection import Redis
from feedsieve.streams.tables.redis_tables import RedisTables
from feedsieve.streams.tables.server_info import eviction_warning
from feedsieve.streams.web.server import serving
from feedsieve.streams.worker.consumer import Consumer
from feedsieve.streams.worker.dead_letters import DeadLetterWriter
from feedsieve.streams.worker.health import Dependency, Health
from feedsieve.streams.worker.lag import LagMeter
from feedsieve.streams.worker.main_line import main_line_work
from feedsieve.streams.worker.outcomes import Work, never_losing
from feedsieve.streams.worker.rebuild import Rebuilder
from feedsieve.streams.worker.stage_list import MAIN_LINE_TOPICS, choose_stages
from feedsieve.streams.worker.table_writers import TableWriters
from feedsieve.streams.worker.trace_sender import TraceSender

log = logging.getLogger("feedsieve.worker")

# A new worker waits this long for its tables before it serves degraded feeds.
_FIRST_BUILD_SECONDS = 30
_TRACE_CONCURRENCY = 64


async def run_worker(settings: Settings, wanted_stages: Sequence[str], stopping: asyncio.Event) -> None:
    names = choose_stages(settings, wanted_stages)
    codec = build_codec(settings)
    tables = RedisTables(Redis(settings), settings, codec)
    stages = Stages(settings, codec, tables)  # before anything connects, so that a wrong import path is told first
    async with open_cluster(settings) as kafka, open_session(settings, codec, kafka) as session, tables.redis:
        await check_topics(kafka, settings)
        if not COMPILED:
            log.warning(SLOW_PATH_NOTICE)
        if warning := await eviction_warning(tables.redis):
            log.warning(warning)
        try:
            await _Worker(kafka, session, tables, stages, names, stopping).run()
        except* (UnavailableError, SettingsError) as errors:
            raise _first_cause(errors) from None
    log.info("stopped")


class _Worker:
    def __init__(
        self,
        kafka: Cluster,
        session: KafkaSession,
        tables: RedisTables,
        stages: Stages,
        names: list[str],
        stopping: asyncio.Event,
    ) -> None:
        settings, redis = session.settings, tables.redis
        self._kafka = kafka
        self._session = session
        self._stopping = stopping
        self._tables = tables
        self._stages = stages
        authors = self._stages.sources.authors
        self._metrics = Metrics(settings, self._stages.filter_names, authors.counts if authors else Counter())
        self._letters = DeadLetterWriter(session, self._metrics)
        self._traces = TraceSender(session, self._metrics)
        self._writers = TableWriters(session, self._tables)
        self._agents = [self._agent(name) for name in names]

        self._rebuilders = []
        if "labels" in names or (VISIBILITY in names and not settings.visibility.service_url):
            self._rebuilders.append(Rebuilder("labels", self._writers.restore_label, session, redis))
        if settings.viewers.enabled and {"viewers", PRE_SCORING} & set(names):
            self._rebuilders.append(Rebuilder("viewers", self._writers.restore_viewer, session, redis))
        self._lag = LagMeter(kafka, settings, self._agents, self._metrics)
        dependencies: list[Dependency] = [self._lag, redis, session.registry, *self._rebuilders]
        dependencies += [session.publisher.trouble, self._letters.trouble]
        self._health = Health(settings.worker, self._agents, dependencies, stopping)
        self._metrics.ready.set_function(lambda: not self._health.not_ready())

    def _agent(self, name: str) -> Consumer:
        session, concurrency = self._session, self._session.settings.worker.concurrency
        work: Work
        if name in MAIN_LINE_TOPICS:
            topic, output = MAIN_LINE_TOPICS[name]
            stage = self._stages.by_name[name]
            work = main_line_work(name, stage, output, session.publisher, self._letters, self._traces, self._metrics)
        else:
            topic, work = name, getattr(self._writers, name)
            # One at a time where a later message must win.
            concurrency = {"labels": 1, "viewers": 1, "traces": _TRACE_CONCURRENCY}.get(name, concurrency)
        handler = never_losing(name, work, session.registry, self._letters, self._metrics)
        return Consumer(self._kafka, session.settings, name, topic, concurrency, handler)

    async def run(self) -> None:
        web = serving(self._session.settings, self._health, self._metrics, self._tables.traces)
        async with contextlib.aclosing(self._stages.sources), web, asyncio.TaskGroup() as tasks:
            loops = [self._health.run(), self._lag.run(), self._traces.run(), *(one.run() for one in self._rebuilders)]
            background = [tasks.create_task(loop) for loop in loops]
            await self._await_registry_and_tables()
            if not self._stopping.is_set():
                background.append(tasks.create_task(self._announce()))
                await asyncio.wait([tasks.create_task(agent.run(self._stopping)) for agent in self._agents])
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(self._traces.flush(), 2)
            for task in background:
                task.cancel()

    async def _await_registry_and_tables(self) -> None:
        while not self._stopping.is_set():
            try:
                await self._session.registry.register()
                break
            except UnavailableError as error:
                log.warning("%s; trying again", error)
                await asyncio.sleep(2)
        for _ in range(_FIRST_BUILD_SECONDS * 20):
            if self._stopping.is_set() or all(one.is_ready.is_set() for one in self._rebuilders):
                return
            await asyncio.sleep(0.05)

    async def _announce(self) -> None:
        while not all(agent.has_joined for agent in self._agents):  # noqa: ASYNC110 - only at start
            await asyncio.sleep(0.05)
        log.info("ready: running %s", ", ".join(agent.stage for agent in self._agents))


def _first_cause(error: BaseException) -> BaseException:
    return _first_cause(error.exceptions[0]) if isinstance(error, BaseExceptionGroup) else error
