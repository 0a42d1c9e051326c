"""The routes of the funnel page."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from aiohttp import web
from aiohttp.typedefs import Handler

from feedsieve.config.settings import WebSettings
from feedsieve.schemas import BadInputError
from feedsieve.schemas.model.records import Record
from feedsieve.schemas.wire.json_records import checked_id, mend_surrogates, record_to_json
from feedsieve.streams.errors import UnavailableError
from feedsieve.streams.http.access import check_access
from feedsieve.streams.http.page.views import request_summary, request_view
from feedsieve.streams.tables.traces.store import TraceTable
from feedsieve.streams.why import no_trace_of

_STATIC = Path(__file__).with_name("static")
_FILES = {"/": _STATIC / "index.html"} | {
    f"/{one.name}": one for one in _STATIC.iterdir() if one.suffix in (".css", ".js")
}
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src data:; base-uri 'none'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-store",
}
_RECENT, _OF_A_VIEWER = 12, 50


def page_routes(settings: WebSettings, overview: Callable[[], Record], traces: TraceTable) -> list[web.RouteDef]:
    async def guarded(handler: Handler, request: web.Request) -> web.StreamResponse:
        check_access(request, settings)
        try:
            response = await handler(request)
        except (UnavailableError, BadInputError) as error:
            response = web.Response(status=400 if isinstance(error, BadInputError) else 503, text=str(error))
        response.headers.update(_HEADERS)
        return response

    async def file(request: web.Request) -> web.FileResponse:
        return web.FileResponse(_FILES[request.path])

    async def funnel(_: web.Request) -> web.Response:
        return web.json_response(overview())

    async def requests(request: web.Request) -> web.Response:
        viewer = request.query.get("viewer")
        found = await (
            traces.of_viewer(checked_id(viewer, "viewer"), _OF_A_VIEWER) if viewer else traces.recent(_RECENT)
        )
        return web.json_response(record_to_json([request_summary(one) for one in found]))

    async def one_request(request: web.Request) -> web.Response:
        request_id = mend_surrogates(request.query.get("id", ""))
        if found := await traces.read(request_id):
            return web.json_response(record_to_json(request_view(found)))
        return web.Response(status=404, text=no_trace_of(request_id))

    routes: dict[str, Handler] = {
        "/api/funnel": funnel,
        "/api/requests": requests,
        "/api/request": one_request,
        **dict.fromkeys(_FILES, file),
    }
    return [web.get(path, partial(guarded, handler)) for path, handler in routes.items()]
