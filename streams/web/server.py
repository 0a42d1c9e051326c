"""Serves /healthz, /readyz, /metrics and the funnel page, and nothing else."""

import contextlib
import logging
from collections.abc import AsyncIterator
from pathlib import Path
from typing import Protocol

from aiohttp import web
from aiohttp.typedefs import Handler
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, generate_latest

from feedsieve.config import Settings, SettingsError
from feedsieve.config.settings import WebSettings
from feedsieve.schemas.json_records import record_to_json
from feedsieve.streams.errors import UnavailableError
from feedsieve.streams.monitoring.metrics import Metrics
from feedsieve.streams.tables.traces import TraceTable
from feedsieve.streams.web.access import PAGE_IS_OFF, check_access, is_loopback, is_off
from feedsieve.streams.web.views import funnel_view, request_summary, request_view
from feedsieve.streams.why import no_trace_of

log = logging.getLogger("feedsieve.web")

_STATIC = Path(__file__).with_name("static")
_FILES = {"/": "index.html", "/page.css": "page.css", "/page.js": "page.js"}
_OPEN_PATHS = {"/healthz", "/readyz", "/metrics"}
_PAGE_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src data:; base-uri 'none'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-store",
}


class Probes(Protocol):
    def not_alive(self) -> list[str]: ...

    def not_ready(self) -> list[str]: ...


@contextlib.asynccontextmanager
async def serving(settings: Settings, probes: Probes, metrics: Metrics, traces: TraceTable) -> AsyncIterator[None]:
    if not settings.web.enabled:
        yield
        return
    runner = web.AppRunner(_application(settings.web, probes, metrics, traces), access_log=None, shutdown_timeout=1)
    await runner.setup()
    try:
        await _listen(runner, settings.web)
        yield
    finally:
        await runner.cleanup()


async def _listen(runner: web.AppRunner, settings: WebSettings) -> None:
    try:
        await web.TCPSite(runner, settings.host, settings.port).start()
    except OSError as error:
        if not (settings.port and is_loopback(settings.host)):
            raise SettingsError(f"web: cannot listen on {settings.host}:{settings.port}: {error.strerror}") from None
        log.warning("port %d is taken, so this worker takes a free one", settings.port)
        await web.TCPSite(runner, settings.host, 0).start()
    host, port = runner.addresses[0][:2]
    log.info("probes, metrics and the funnel page are at http://%s:%d/", f"[{host}]" if ":" in host else host, port)
    if is_off(settings):
        log.info(PAGE_IS_OFF)


def _application(settings: WebSettings, probes: Probes, metrics: Metrics, traces: TraceTable) -> web.Application:
    @web.middleware
    async def guard(request: web.Request, handler: Handler) -> web.StreamResponse:
        if request.path in _OPEN_PATHS:
            return await handler(request)
        check_access(request, settings)
        try:
            response = await handler(request)
        except UnavailableError as error:
            response = web.Response(status=503, text=str(error))
        response.headers.update(_PAGE_HEADERS)
        return response

    async def probe(request: web.Request) -> web.Response:
        problems = probes.not_alive() if request.path == "/healthz" else probes.not_ready()
        return web.Response(status=503 if problems else 200, text="\n".join(problems or ["ok"]) + "\n")

    async def scrape(_: web.Request) -> web.Response:
        return web.Response(body=generate_latest(metrics.registry), headers={"Content-Type": CONTENT_TYPE_PLAIN_0_0_4})

    async def file(request: web.Request) -> web.FileResponse:
        return web.FileResponse(_STATIC / _FILES[request.path])

    async def funnel(_: web.Request) -> web.Response:
        return web.json_response(funnel_view(metrics) | {"problems": probes.not_ready()})

    async def recent(_: web.Request) -> web.Response:
        return web.json_response(record_to_json([request_summary(one) for one in await traces.recent(12)]))

    async def one_request(request: web.Request) -> web.Response:
        request_id = request.query.get("id", "")
        if found := await traces.read(request_id):
            return web.json_response(record_to_json(request_view(found)))
        return web.Response(status=404, text=no_trace_of(request_id))

    application = web.Application(middlewares=[guard])
    routes: dict[str, Handler] = {
        "/healthz": probe,
        "/readyz": probe,
        "/metrics": scrape,
        "/api/funnel": funnel,
        "/api/requests": recent,
        "/api/request": one_request,
        **dict.fromkeys(_FILES, file),
    }
    application.add_routes(web.get(path, handler) for path, handler in routes.items())
    return application
