"""Puts a worker together, and runs it until it is told to stop."""

import asyncio
import contextlib
import logging
import math
from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial
from time import monotonic

from feedsieve.config import Settings, SettingsError
from feedsieve.filters.engine.failures import Failure
from feedsieve.schemas.compiled import COMPILED, SLOW_PATH_NOTICE
from feedsieve.schemas.model.records import Record
from feedsieve.streams.agents.batch_consumer import BatchConsumer
from feedsieve.streams.agents.consumer import Consumer
from feedsieve.streams.agents.cpu_turns import CpuTurns
from feedsieve.streams.agents.dead_letters import DeadLetterWriter
from feedsieve.streams.agents.group_member import GroupMember
from feedsieve.streams.agents.handling import Work, never_losing, unless_expired
from feedsieve.streams.agents.late_scores.consumer import DueConsumer
from feedsieve.streams.agents.late_scores.first_scores import FirstScores
from feedsieve.streams.agents.main_line import MainLine
from feedsieve.streams.agents.mirrors.consumer import MirrorConsumer
from feedsieve.streams.agents.mirrors.upgrade import upgrade_table
from feedsieve.streams.agents.mirrors.writers import MirrorWriters
from feedsieve.streams.agents.quarantine import GuardedConsumer, Quarantine
from feedsieve.streams.agents.stage_list import (
    MAIN_LINE_TOPICS,
    STAND_IN,
    choose_stages,
    input_of,
    route_from,
    stages_reached,
    stages_run_for_kafka,
)
from feedsieve.streams.agents.trace_sender import TraceSender
from feedsieve.streams.errors import UnavailableError
from feedsieve.streams.http.api.routes import Api
from feedsieve.streams.http.page.routes import page_routes
from feedsieve.streams.http.page.views import funnel_view, post_cache_view, rules_view
from feedsieve.streams.http.server import serving
from feedsieve.streams.kafka.interface import Cluster
from feedsieve.streams.kafka.librdkafka.cluster import open_cluster
from feedsieve.streams.kafka.session import KafkaSession, open_session
from feedsieve.streams.kafka.topic_checks import check_topics
from feedsieve.streams.kafka.topics import full_name, topics_in_use
from feedsieve.streams.monitoring.metrics import Metrics
from feedsieve.streams.monitoring.post_cache import PostCacheMetrics
from feedsieve.streams.monitoring.trouble import Trouble
from feedsieve.streams.pipeline.messages import CHECK, SCORER, VISIBILITY, Incoming
from feedsieve.streams.pipeline.stages import Stages
from feedsieve.streams.redis.server_info import eviction_warning
from feedsieve.streams.tables.declared import MIRRORS, TABLE_TOPICS
from feedsieve.streams.tables.redis_tables import RedisTables
from feedsieve.streams.worker.health import Dependency, Health
from feedsieve.streams.worker.lag import LagMeter
from feedsieve.streams.worker.preflight import build_parts
from feedsieve.streams.worker.process import on_hangup
from feedsieve.streams.worker.reload.files import SettingsFiles
from feedsieve.streams.worker.reload.reloader import Reloader
from feedsieve.streams.worker.roster import Roster
from feedsieve.streams.worker.telemetry import exporting_spans
from feedsieve.streams.worker.watchdog import exit_when_frozen
from feedsieve.streams.worker.watched_tables import WatchedTables, tables_to_watch

log = logging.getLogger("feedsieve.worker")

# A new worker waits this long for its tables before it serves degraded feeds.
_FIRST_BUILD_SECONDS = 30
# And this long before it says that it is ready, if they only lag.
_CATCH_UP_SECONDS = 3


async def run_worker(files: SettingsFiles, wanted_stages: Sequence[str], stopping: asyncio.Event) -> None:
    settings = files.at_start.settings()
    names, codec, tables, stages = build_parts(settings, wanted_stages)
    reached = stages_reached(settings, names)
    async with open_cluster(settings) as kafka, open_session(settings, codec, kafka) as session, tables.redis:
        await check_topics(kafka, settings)
        if not COMPILED:
            log.warning(SLOW_PATH_NOTICE)
        if warning := await eviction_warning(tables.redis):
            log.warning(warning)
        for table in tables_to_watch(stages, reached):
            await upgrade_table(table, kafka, tables.redis, settings)
        names = await _with_a_topic(names, kafka, settings)
        try:
            await stages.open(reached)
            with exporting_spans(stages):
                await _Worker(kafka, session, tables, stages, files, names, stopping).run()
        except* (UnavailableError, SettingsError) as errors:
            raise _first_cause(errors) from None
        finally:
            await stages.close()
    log.info("stopped")


async def _with_a_topic(names: list[str], kafka: Cluster, settings: Settings) -> list[str]:
    """An inner topic that is no longer used is still read for as long as it exists, so that a switch loses nothing."""
    in_use = topics_in_use(settings)
    unused = [full_name(settings, input_of(name)) for name in names if input_of(name) not in in_use]
    gone = set(unused) - (await kafka.partitions(unused)).keys() if unused else ()
    if not (left := [name for name in names if full_name(settings, input_of(name)) not in gone]):
        raise SettingsError(f'--stages: while worker.hops = "memory", {" and ".join(names)} have no topic to read')
    return left


class _Worker:
    def __init__(
        self,
        kafka: Cluster,
        session: KafkaSession,
        tables: RedisTables,
        stages: Stages,
        files: SettingsFiles,
        names: list[str],
        stopping: asyncio.Event,
    ) -> None:
        settings, redis = session.settings, tables.redis
        self._kafka = kafka
        self._session = session
        self._stopping = stopping
        self._stages_stopping = asyncio.Event()
        self._tables = tables
        self._stages = stages
        authors = self._stages.sources.authors
        self._metrics = Metrics(settings, list(stages.about), authors.counts if authors else Counter())
        self._metrics.registry.register(PostCacheMetrics(tables.posts.cache))
        self._watched = WatchedTables(kafka, tables, settings, self._metrics, stages_reached(settings, names))
        self._watched.follow(stages)
        self._reloader = Reloader(files, self._take_up)
        stages.rulebooks.on_unknown = self._reloader.look_for
        self._metrics.registry.register(self._reloader.status)
        self._roster = Roster(tables.workers, self._reloader.status)
        self._letters = DeadLetterWriter(session, self._metrics)
        self._traces = TraceSender(session, self._metrics)
        self._writers = MirrorWriters(session, tables, self._letters)
        self._waiting = Trouble()
        self._quarantine = Quarantine(self._convict)
        self._first_scores = FirstScores(tables.claims, self._metrics)
        # With the API off nobody waits, and turns would only cost time.
        self._turns = CpuTurns() if settings.api.enabled else None
        outputs = session.publisher.send, self._letters.write
        self._line = MainLine(stages, session, self._traces, self._metrics, self._turns, *outputs)
        for name in stages_reached(settings, names) - {CHECK}:
            self._metrics.add_stage(name)
        for name in choose_stages(settings, ()):
            self._metrics.stage_running.labels(name).set(name in stages_run_for_kafka(settings, names))
        self._members = [self._member(name) for name in names]

        self._lag = LagMeter(kafka, settings, self._members, self._metrics)
        dependencies: list[Dependency] = [self._lag, redis, session.registry, self._watched]
        dependencies += [self._waiting, session.publisher.trouble, self._letters.trouble]
        self._health = Health(settings.worker, self._members, dependencies, stopping)
        self._metrics.ready.set_function(lambda: not self._health.not_ready())
        parts = session, stages, tables, self._writers, self._letters, self._traces, self._metrics
        self._api = Api(*parts, self._turns, lambda: self._lag.problem, stopping) if self._turns else None

    def _member(self, name: str) -> GroupMember:
        kafka, session, settings, metrics = self._kafka, self._session, self._session.settings, self._metrics
        if name in MIRRORS:
            freshness, prepare = self._tables.freshness[name], partial(self._writers.prepare, name)
            return MirrorConsumer(kafka, self._tables.redis, settings, freshness, prepare, metrics, self._waiting)
        outcomes = session.registry, self._letters, metrics, self._waiting
        if name in TABLE_TOPICS:
            handler = never_losing(name, partial(self._store, name), *outcomes)
            if TABLE_TOPICS[name].is_batched:
                return BatchConsumer(kafka, settings, name, handler, partial(self._store_batch, name))
            return Consumer(kafka, settings, name, name, settings.worker.concurrency, handler)
        if name == STAND_IN:
            stand_in = self._first_scores.unless_scored(partial(self._line.run, [SCORER]))
            return DueConsumer(kafka, settings, session.codec, never_losing(name, stand_in, *outcomes))
        work: Work = partial(self._line.run, route_from(name, settings))
        if name == VISIBILITY and settings.scorer == "external":
            # Whatever this worker's own timeout, since the request says whether the baseline may stand in.
            work = self._first_scores.only_the_first(work)
        handler = never_losing(name, unless_expired(work, settings.worker.max_wait_seconds), *outcomes)
        return GuardedConsumer(kafka, settings, name, input_of(name), handler, self._quarantine)

    async def _take_up(self, settings: Settings) -> None:
        await self._stages.rulebooks.take_up(settings)
        self._metrics.follow(settings, list(self._stages.about))
        self._watched.follow(self._stages)

    async def _store(self, topic: str, *messages: Incoming) -> None:
        if self._turns:
            await self._turns.take()
        await self._tables.written_from(topic).store(*messages)

    async def _store_batch(self, topic: str, messages: list[Incoming]) -> None:
        await self._store(topic, *messages)
        self._metrics.messages.labels(topic).inc(len(messages))

    async def _convict(self, stage: str, message: Incoming) -> None:
        failure = Failure("crashed", "workers died or hung on it, twice while it ran alone")
        await self._letters.write(stage, message, failure)
        self._metrics.messages.labels(stage).inc()

    async def run(self) -> None:
        with on_hangup(self._reloader.ask):
            await self._run()
        await self._roster.leave()

    async def _run(self) -> None:
        settings = self._session.settings
        async with self._serving(), asyncio.TaskGroup() as tasks:
            loops = [self._health.run(), self._lag.run(), self._traces.run(), self._announce()]
            loops += [exit_when_frozen(settings.worker.stuck_seconds), self._watched.run()]
            loops += [self._reloader.run(), self._roster.run()]
            if any(MIRRORS[member.stage].erases_viewers for member in self._members if member.stage in MIRRORS):
                loops.append(self._writers.finish_erasures())
            background = [tasks.create_task(loop) for loop in loops]
            await self._await_registry()
            await asyncio.wait(
                [tasks.create_task(one) for one in (self._run_api(), *map(self._run_stage, self._members))]
            )
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(self._traces.flush(), 2)
            for task in background:
                task.cancel()

    def _serving(self) -> contextlib.AbstractAsyncContextManager[None]:
        settings, health = self._session.settings, self._health
        probes = {"/healthz": health.not_alive, "/readyz": health.not_ready}
        routes = page_routes(settings.web, self._overview, self._tables.traces)
        if self._api:
            probes["/readyz/api"] = self._api.guard.not_ready
            routes += self._api.routes()
        return serving(settings, probes, self._metrics, routes)

    def _overview(self) -> Record:
        return funnel_view(self._metrics, self._stages.about, self._watched.staleness()) | {
            "problems": self._health.not_ready(),
            "rules": rules_view(self._metrics, self._stages.rulebooks.current.settings),
            "workers": self._roster.view(),
            "post_cache": post_cache_view(self._tables.posts.cache, self._session.settings.posts),
        }

    async def _await_registry(self) -> None:
        while not self._stopping.is_set():
            try:
                await self._session.registry.register()
                return await self._session.registry.require_later_versions()
            except UnavailableError as error:
                log.warning("%s; trying again", error)
                await asyncio.sleep(2)

    async def _await_tables(self) -> None:
        await self._until(lambda: not self._watched.problem, _FIRST_BUILD_SECONDS)

    async def _run_api(self) -> None:
        """The stages stop after it, since with an outside scorer its calls in flight need them."""
        if self._api:
            await self._await_tables()
            await self._api.serve_until(self._stopping)
        await self._stopping.wait()
        self._stages_stopping.set()

    async def _run_stage(self, member: GroupMember) -> None:
        if member.stage in MAIN_LINE_TOPICS:
            await self._await_tables()
        if not self._stopping.is_set():
            await member.run(self._stages_stopping)

    async def _announce(self) -> None:
        await self._until(lambda: all(member.has_joined for member in self._members), math.inf)
        await self._until(lambda: not self._api or self._api.guard.has_started, math.inf)
        await self._until(lambda: not any(self._watched.staleness().values()), _CATCH_UP_SECONDS)
        if not self._stopping.is_set():
            log.info("ready: running %s", ", ".join(member.stage for member in self._members))

    async def _until(self, is_done: Callable[[], bool], seconds: float) -> None:
        deadline = monotonic() + seconds
        while not (is_done() or self._stopping.is_set()) and monotonic() < deadline:  # noqa: ASYNC110 - only at start
            await asyncio.sleep(0.05)


def _first_cause(error: BaseException) -> BaseException:
    return _first_cause(error.exceptions[0]) if isinstance(error, BaseExceptionGroup) else error
