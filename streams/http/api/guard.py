"""What every call passes: who may make it, how many may be in flight, its deadline, and the form of an error."""

import asyncio
import contextlib
import logging
from collections import Counter
from collections.abc import Awaitable, Callable
from time import monotonic

from aiohttp import hdrs, web
from aiohttp.web_protocol import RequestPayloadError

from feedsieve.config import Settings
from feedsieve.filters.engine.failures import failure_from
from feedsieve.schemas import BadInputError
from feedsieve.streams.agents.cpu_turns import CALLED_AT, CpuTurns
from feedsieve.streams.errors import UnavailableError
from feedsieve.streams.http.access import bearer_of, is_our_name, is_same_token
from feedsieve.streams.http.api.bodies import Uploads
from feedsieve.streams.http.api.errors import CallError
from feedsieve.streams.monitoring.metrics import Metrics
from feedsieve.streams.pipeline.time_limit import DEADLINE, PastDeadline

log = logging.getLogger("feedsieve.api")

Handler = Callable[[web.Request], Awaitable[web.Response]]

MAX_TIMEOUT_MS = 600_000
# Of a call's time. Under overload, calls that began at the last moment would use the core and all end too late.
_QUEUEING_SHARE = 0.5
# What a page may post to another site without asking it first.
_FORM_TYPES = ("text/plain", "application/x-www-form-urlencoded", "multipart/form-data")
_HEADERS = {"X-Content-Type-Options": "nosniff", "Cache-Control": "no-store"}
_HEADERS_BY_STATUS = {401: {"WWW-Authenticate": "Bearer"}, 503: {"Retry-After": "1"}}


class RequestGuard:
    def __init__(self, settings: Settings, metrics: Metrics, turns: CpuTurns, stopping: asyncio.Event) -> None:
        self.has_started = False
        self._settings = settings
        self._metrics = metrics
        self._turns = turns
        self._stopping = stopping
        self._uploads = Uploads(settings.api.max_in_flight * settings.limits.message_bytes)
        # Feeds and checks have their own count, so that writes which wait for Kafka take none of their places.
        self._in_flight: Counter[str] = Counter()
        self._has_left = asyncio.Event()

    def not_ready(self) -> list[str]:
        if self._stopping.is_set():
            return ["the worker is stopping"]
        return [] if self.has_started else ["the worker is starting"]

    async def until_empty(self, seconds: float) -> None:
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                while self._in_flight.total():
                    self._has_left.clear()
                    await self._has_left.wait()

    def guarding(self, name: str, handler: Handler) -> Handler:
        seconds = self._metrics.api_seconds.labels(name)

        async def guarded(request: web.Request) -> web.Response:
            started = monotonic()
            try:
                self._check_caller(request)
                response = await self._admit("feeds" if name in ("feed", "check") else "other calls", handler, request)
            except (Exception, PastDeadline) as error:
                response = self._refusal(error)
            response.headers.update(_HEADERS | _HEADERS_BY_STATUS.get(response.status, {}))
            if self._stopping.is_set():
                response.force_close()
            seconds.observe(monotonic() - started)
            self._metrics.api_calls.labels(name, response.status).inc()
            return response

        return guarded

    def _check_caller(self, request: web.Request) -> None:
        headers, token = request.headers, self._settings.api.token.get_secret_value()
        # A page cannot leave these out. "none" is an address that the person typed.
        if hdrs.ORIGIN in headers or headers.get("Sec-Fetch-Site", "none") != "none":
            raise CallError(403, "a web page may not call this API; call it from your server")
        if token and not is_same_token(bearer_of(request), token):
            raise CallError(401, "send api.token as a bearer token")
        if not token and not is_our_name(headers.get(hdrs.HOST, ""), self._settings.web):
            raise CallError(403, "this Host header is not in web.allowed_hosts")
        if request.method in ("POST", "PUT") and request.content_type in _FORM_TYPES:
            raise CallError(415, f"Content-Type: expected application/json, found {request.content_type}")

    async def _admit(self, lane: str, handler: Handler, request: web.Request) -> web.Response:
        """aiohttp gives each call a task of its own, so the context variables end with it."""
        seconds = self._timeout_of(request)
        self._check_room(lane)  # also before the body, which then need not be kept
        DEADLINE.set(monotonic() + seconds)
        async with asyncio.timeout(seconds), self._uploads.received(request):
            self._check_room(lane)
            CALLED_AT.set(monotonic())
            self._in_flight[lane] += 1
            try:
                await self._await_first_turn()
                return await handler(request)
            finally:
                self._in_flight[lane] -= 1
                self._has_left.set()

    def _check_room(self, lane: str) -> None:
        for problem in self.not_ready():
            raise CallError(503, problem)
        if self._in_flight[lane] >= (most := self._settings.api.max_in_flight):
            raise CallError(503, f"{most} {lane} are in flight, which is api.max_in_flight")

    async def _await_first_turn(self) -> None:
        try:
            async with asyncio.timeout(_QUEUEING_SHARE * (DEADLINE.get() - monotonic())):
                await self._turns.take()
        except TimeoutError:
            raise CallError(503, "the worker is too busy to begin this call in time") from None

    def _timeout_of(self, request: web.Request) -> float:
        if (given := request.query.get("timeout_ms")) is None:
            return self._settings.api.timeout_seconds
        if not (given.isascii() and given.isdigit() and len(given) < 10 and 0 < int(given) <= MAX_TIMEOUT_MS):
            raise BadInputError(f"timeout_ms: expected a whole number from 1 to {MAX_TIMEOUT_MS}")
        return int(given) / 1000

    def _refusal(self, error: BaseException) -> web.Response:
        match error:
            case CallError():
                status, message = error.status, str(error)
            case BadInputError():
                status, message = 400, str(error)
            case web.HTTPRequestEntityTooLarge():
                status = 413
                message = f"the body is over limits.message_bytes, which is {self._settings.limits.message_bytes:,}"
            case RequestPayloadError() | ConnectionError():
                status, message = 400, "the body is cut off"
            case UnavailableError():
                status, message = 503, str(error)
            case TimeoutError() | PastDeadline():
                status, message = 504, "the deadline has passed"
            case _:
                assert isinstance(error, Exception)
                status, message = 500, failure_from("stage_failed", error).summary
                log.error("a call failed: %s", message)
        return web.json_response({"error": message}, status=status)
