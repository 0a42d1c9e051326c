"""Serves the probes, /metrics, the funnel page and, if it is on, the API, and nothing else."""

import contextlib
import logging
import socket
from collections.abc import AsyncIterator, Callable, Mapping, Sequence

from aiohttp import web
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, generate_latest

from feedsieve.config import Settings, SettingsError
from feedsieve.streams.http.access import PAGE_IS_OFF, is_loopback, is_off
from feedsieve.streams.http.connections import Listener, listening_sockets, noting_calls
from feedsieve.streams.monitoring.metrics import Metrics

log = logging.getLogger("feedsieve.web")

# Gives what is wrong, a line each.
Probe = Callable[[], list[str]]


@contextlib.asynccontextmanager
async def serving(
    settings: Settings, probes: Mapping[str, Probe], metrics: Metrics, routes: Sequence[web.RouteDef]
) -> AsyncIterator[None]:
    """`probes` is by path. Each of `routes` guards itself."""
    if not settings.web.enabled:
        yield
        return

    async def probe(request: web.Request) -> web.Response:
        problems = probes[request.path]()
        return web.Response(status=503 if problems else 200, text="\n".join(problems or ["ok"]) + "\n")

    async def scrape(_: web.Request) -> web.Response:
        return web.Response(body=generate_latest(metrics.registry), headers={"Content-Type": CONTENT_TYPE_PLAIN_0_0_4})

    application = web.Application(client_max_size=settings.limits.message_bytes, middlewares=[noting_calls])
    application.add_routes([*(web.get(path, probe) for path in probes), web.get("/metrics", scrape), *routes])
    runner = web.AppRunner(application, shutdown_timeout=1)
    await runner.setup()
    assert runner.server
    try:
        with contextlib.closing(Listener(runner.server, _listen(settings))):
            yield
    finally:
        await runner.cleanup()


def _listen(settings: Settings) -> list[socket.socket]:
    host, port = settings.web.host, settings.web.port
    try:
        sockets = listening_sockets(host, port)
    except OSError as error:
        if not (port and is_loopback(host)):
            raise SettingsError(f"web: cannot listen on {host}:{port}: {error.strerror}") from None
        log.warning("port %d is taken, so this worker takes a free one", port)
        sockets = listening_sockets(host, 0)
    host, port = sockets[0].getsockname()[:2]
    url = f"http://[{host}]:{port}/" if ":" in host else f"http://{host}:{port}/"
    log.info("probes, metrics and the funnel page are at %s", url)
    if settings.api.enabled:
        log.info("the API is at %sv1/", url)
    if settings.api.enabled and not (settings.api.token or is_loopback(host)):
        log.warning("the API has no token, so whoever reaches this port can read and change every viewer's data")
    if is_off(settings.web):
        log.info(PAGE_IS_OFF)
    return sockets
