"""Accepts the server's connections, and bounds the sockets and the memory that slow callers can hold."""

import asyncio
import contextlib
import errno
import logging
import resource
import socket
from collections.abc import Sequence
from typing import Any, cast

from aiohttp import EMPTY_PAYLOAD, StreamReader, web
from aiohttp.typedefs import Handler

from feedsieve.streams.http.byte_budget import ByteBudget
from feedsieve.streams.monitoring.throttle import Throttle

log = logging.getLogger("feedsieve.web")

_MAX_CONNECTIONS = 4096
# For unfinished headers and unread answers. Bodies have a budget of their own.
_MAX_HELD_BYTES = 2**26
_LISTEN_QUEUE = 1024
_RETRY_SECONDS = 0.1


def listening_sockets(host: str, port: int) -> list[socket.socket]:
    """One for each of the host's addresses that this machine has."""
    found = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM, flags=socket.AI_PASSIVE)
    addresses = dict.fromkeys((family, address) for family, *_, address in found)
    sockets = []
    with contextlib.ExitStack() as opened:
        for family, address in addresses:
            try:
                one = socket.create_server(address, family=family, backlog=_LISTEN_QUEUE)
            except OSError as error:
                if error.errno not in (errno.EADDRNOTAVAIL, errno.EAFNOSUPPORT):
                    raise
                absent = error
            else:
                sockets.append(opened.enter_context(one))
                one.setblocking(False)
        if not sockets:
            raise absent
        opened.pop_all()
    return sockets


class Listener:
    """Takes all waiting connections at once. uvloop takes one a round, so a busy worker's would queue unseen."""

    def __init__(self, server: web.Server, sockets: Sequence[socket.socket]) -> None:
        self._server = server
        self._sockets = sockets
        self._loop = asyncio.get_running_loop()
        self._budget = ByteBudget(_MAX_HELD_BYTES, _Connection.abort)
        self._connections: dict[_Connection, None] = {}  # the one that has been silent the longest is first
        self._opening: set[asyncio.Task[None]] = set()
        self._warnings = Throttle(seconds=5)
        # Kafka and Redis need files too.
        files = resource.getrlimit(resource.RLIMIT_NOFILE)[0]
        self._most = _MAX_CONNECTIONS if files == resource.RLIM_INFINITY else min(_MAX_CONNECTIONS, files // 2)
        for one in sockets:
            self._watch(one)

    def close(self) -> None:
        for one in self._sockets:
            self._loop.remove_reader(one)
            one.close()

    def _watch(self, listening: socket.socket) -> None:
        if listening.fileno() >= 0:
            self._loop.add_reader(listening, self._accept_all, listening)

    def _accept_all(self, listening: socket.socket) -> None:
        while len(self._opening) < self._most // 4:
            try:
                accepted, _ = listening.accept()
            except (BlockingIOError, ConnectionError):
                return
            except OSError as error:
                if self._warnings.allows("accept"):
                    log.warning("cannot accept a connection (%s); trying again", error.strerror)
                self._loop.remove_reader(listening)
                self._loop.call_later(_RETRY_SECONDS, self._watch, listening)
                return
            self._opening.add(task := self._loop.create_task(self._open(accepted)))
            task.add_done_callback(self._opening.remove)

    async def _open(self, accepted: socket.socket) -> None:
        if len(self._connections) >= self._most:
            if stalest := next((one for one in self._connections if not one.is_being_served()), None):
                stalest.abort()
            else:
                return accepted.close()
        connection = _Connection(self._server, self._connections, self._budget)
        self._connections[connection] = None
        try:
            await self._loop.connect_accepted_socket(lambda: connection, accepted)
        except OSError:
            connection.abort()
            accepted.close()


@web.middleware
async def noting_calls(request: web.Request, handler: Handler) -> web.StreamResponse:
    cast(_Connection, request.protocol).begin(request)
    return await handler(request)


class _Connection(web.RequestHandler):
    def __init__(self, server: web.Server, all_open: dict["_Connection", None], budget: ByteBudget["_Connection"]):
        no_log: Any = None  # as aiohttp documents it, though its types do not
        super().__init__(server, loop=asyncio.get_running_loop(), access_log=no_log, auto_decompress=False)
        self._all_open = all_open
        self._budget = budget
        # aiohttp forgets its transport on closing it, but that stays open until the caller has read all.
        self._socket: asyncio.Transport | None = None
        self._body: StreamReader = EMPTY_PAYLOAD
        self._is_about_to_begin = self._is_in_handler = False
        self._head_bytes = self._answer_bytes = 0

    def is_being_served(self) -> bool:
        """False while the server waits for the caller: to call, to send the rest, or to read."""
        return not self._socket or (self._is_in_handler and self._body.is_eof())

    def abort(self) -> None:
        self._forget()
        if self._socket:
            self._socket.abort()

    def begin(self, request: web.Request) -> None:
        self._body, self._head_bytes = request.content, 0
        self._is_about_to_begin, self._is_in_handler = False, True
        self._note()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._socket = cast(asyncio.Transport, transport)
        self._socket.set_write_buffer_limits(0)  # so that an answer counts until its last byte has left
        super().connection_made(transport)

    def data_received(self, data: bytes) -> None:
        if self._body.is_eof() and not self._is_about_to_begin:
            # What follows a whole head is its body, unless it queues behind an earlier call.
            self._is_about_to_begin = not (self._is_in_handler or self._answer_bytes) and b"\r\n\r\n" in data
            self._head_bytes = 0 if self._is_about_to_begin else self._head_bytes + len(data)
        self._note()
        super().data_received(data)

    async def finish_response(
        self, request: web.BaseRequest, resp: web.StreamResponse, start_time: float | None
    ) -> tuple[web.StreamResponse, bool]:
        self._is_in_handler, self._answer_bytes = False, resp.content_length or 0
        self._note()
        try:
            return await super().finish_response(request, resp, start_time)
        finally:
            # aiohttp keeps an idle connection's last answer, and what nobody read of its last body.
            if isinstance(resp, web.Response):
                resp.body = None
            if not request.content.exception():
                request.content.read_nowait()
            self._answer_bytes = 0
            self._note()

    def connection_lost(self, exc: BaseException | None) -> None:
        self._forget()
        super().connection_lost(exc)

    def _note(self) -> None:
        if self not in self._all_open:
            return
        self._forget()
        self._all_open[self] = None
        if held := self._head_bytes + self._answer_bytes:
            self._budget.hold(self, held)

    def _forget(self) -> None:
        self._all_open.pop(self, None)
        self._budget.release(self)
