"""The routes under /v1, and the life of the API in a worker."""

import asyncio
import json
from collections.abc import Awaitable, Callable
from functools import partial

from aiohttp import web

from feedsieve.schemas import BadInputError
from feedsieve.schemas.codec import to_json_line
from feedsieve.schemas.wire.json_records import checked_id, mend_surrogates
from feedsieve.streams.agents.cpu_turns import CpuTurns
from feedsieve.streams.agents.dead_letters import DeadLetterWriter
from feedsieve.streams.agents.main_line import MainLine
from feedsieve.streams.agents.mirrors.writers import MirrorWriters
from feedsieve.streams.agents.trace_sender import TraceSender
from feedsieve.streams.http.api.checks import Checks
from feedsieve.streams.http.api.errors import CallError
from feedsieve.streams.http.api.feeds import Feeds
from feedsieve.streams.http.api.guard import Handler, RequestGuard
from feedsieve.streams.http.api.openapi import openapi_document
from feedsieve.streams.http.api.outbox import Outbox
from feedsieve.streams.http.api.sending import Sender
from feedsieve.streams.http.api.table_reads import TableReads
from feedsieve.streams.http.api.table_routes import TableRoutes
from feedsieve.streams.kafka.session import KafkaSession
from feedsieve.streams.monitoring.metrics import Metrics
from feedsieve.streams.pipeline.stages import Stages
from feedsieve.streams.tables.common.declaration import Route
from feedsieve.streams.tables.declared import TABLE_TOPICS
from feedsieve.streams.tables.redis_tables import RedisTables
from feedsieve.streams.tables.traces.store import TraceTable
from feedsieve.streams.why import explain, fates, whole_traces

_FLUSH_SECONDS = 2


class Api:
    def __init__(
        self,
        session: KafkaSession,
        stages: Stages,
        tables: RedisTables,
        writers: MirrorWriters,
        letters: DeadLetterWriter,
        traces: TraceSender,
        metrics: Metrics,
        turns: CpuTurns,
        kafka_problem: Callable[[], str | None],
        stopping: asyncio.Event,
    ) -> None:
        self.guard = RequestGuard(session.settings, metrics, turns, stopping)
        self._settings = session.settings
        self._traces: TraceTable = tables.traces
        self._outbox = Outbox(session.publisher, letters, metrics)
        line = MainLine(stages, session, traces, metrics, turns, self._outbox.send, self._outbox.write_letter)
        sender = Sender(session.publisher, kafka_problem, session.settings.kafka.timeout_seconds)
        self._feeds = Feeds(session, line, self._outbox, sender, metrics)
        self._checks = Checks(session, stages, metrics)
        self._table_routes = TableRoutes(session, tables, writers, sender, turns)
        self._table_reads = TableReads(session.settings, tables, turns)
        self._document = json.dumps(openapi_document())

    def routes(self) -> list[web.RouteDef]:
        by_path: dict[str, dict[str, Handler]] = {
            "feed": {"POST": self._feeds.post},
            "check": {"POST": self._checks.post},
            "why": {"GET": self._why},
            "openapi.json": {"GET": self._openapi},
        }
        for name, topic in TABLE_TOPICS.items():
            # The longest path first, since an id takes all that follows it.
            for route in sorted(topic.routes, key=lambda route: -len(route.path)):
                path = name + route.path.replace("{id}", "{id:[\\s\\S]+}")
                by_path.setdefault(path, {})[route.method] = partial(self._handler_of(route), name)
        unknown = self.guard.guarding("other", partial(_by_method, {}))
        return [
            *(
                web.route("*", f"/v1/{path}", self.guard.guarding(path.partition("/")[0], partial(_by_method, methods)))
                for path, methods in by_path.items()
            ),
            *(web.route("*", path, unknown) for path in ("/v1", "/v1/{other:[\\s\\S]*}")),
        ]

    def _handler_of(self, route: Route) -> Callable[[str, web.Request], Awaitable[web.Response]]:
        if route.listing or route.exports:
            return self._table_reads.export if route.exports else self._table_reads.listing
        rows = self._table_routes
        return {"POST": rows.post, "GET": rows.get, "PUT": rows.put, "DELETE": rows.delete}[route.method]

    async def serve_until(self, stopping: asyncio.Event) -> None:
        """And until the calls in flight then have their answers."""
        self.guard.has_started = True
        await stopping.wait()
        await self.guard.until_empty(self._settings.worker.drain_seconds)
        await self._outbox.flush(_FLUSH_SECONDS)
        await self._feeds.endings.close()

    async def _why(self, request: web.Request) -> web.Response:
        for name in ("request_id", "tweet_id"):
            if not request.query.get(name):
                raise BadInputError(f"{name} is required")
        request_id, tweet_id = (
            mend_surrogates(request.query["request_id"]),
            checked_id(request.query["tweet_id"], "tweet_id"),
        )
        traces = await whole_traces(self._traces, request_id)
        answer = {
            "answer": explain(request_id, tweet_id, traces),
            "fates": [fate for fate in fates(traces) if fate["tweet_id"] == tweet_id],
        }
        return web.json_response(text=to_json_line(answer))

    async def _openapi(self, _: web.Request) -> web.Response:
        return web.json_response(text=self._document)


async def _by_method(methods: dict[str, Handler], request: web.Request) -> web.Response:
    if handler := methods.get(request.method):
        return await handler(request)
    if not methods:
        raise CallError(404, "there is no such route; /v1/openapi.json lists them")
    allowed = ", ".join(methods)
    return web.json_response({"error": f"this route takes {allowed}"}, status=405, headers={"Allow": allowed})
