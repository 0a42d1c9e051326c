"""The web server and the API's guard on uvloop, as in a worker, with stand-ins for the routes."""

import asyncio
import contextlib
import functools
import socket
import time
from collections import Counter

import uvloop
from aiohttp import web

from feedsieve.sandbox.processes import free_ports
from feedsieve.streams.agents.cpu_turns import CpuTurns
from feedsieve.streams.http import connections
from feedsieve.streams.http.api.bodies import body_of
from feedsieve.streams.http.api.guard import RequestGuard
from feedsieve.streams.http.server import serving
from feedsieve.streams.monitoring.metrics import Metrics
from tests.support import settings_with

PLACES, BODY_BYTES, LARGE_ANSWER = 4, 10_000, 12 * 2**20


def on_uvloop(test):
    @functools.wraps(test)
    def run(**fixtures):
        uvloop.run(asyncio.wait_for(test(**fixtures), 30))

    return run


def call(query="", body=b"{}"):
    return b"POST /feed?%s HTTP/1.1\r\nHost: localhost\r\nContent-Length: %d\r\n\r\n%s" % (
        query.encode(),
        len(body),
        body,
    )


class Server:
    def __init__(self, port, sockets):
        self.port, self.sockets = port, sockets
        self.begun, self.may_answer = 0, asyncio.Event()

    async def feed(self, request):
        self.begun += 1
        time.sleep(float(request.query.get("blocks", 0)))
        if "waits" in request.query:
            await self.may_answer.wait()
        return web.Response(body=bytes(LARGE_ANSWER) if "large" in request.query else await body_of(request))

    def send(self, data):
        """With no round of the loop, as if the worker were busy."""
        caller = self.sockets.enter_context(socket.create_connection(("127.0.0.1", self.port)))
        caller.sendall(data)
        caller.setblocking(False)
        return caller

    async def send_in_turn(self, messages):
        callers = []
        for data in messages:
            callers.append(self.send(data))
            await bytes_until_closed(self.send(b"GET /healthz HTTP/1.0\r\n\r\n"))  # the server has read it by then
        return callers


@contextlib.asynccontextmanager
async def running():
    (port,) = free_ports(1)
    settings = settings_with(web={"port": port}, api={"max_in_flight": PLACES}, limits={"message_bytes": BODY_BYTES})
    metrics = Metrics(settings, [], Counter())
    guard = RequestGuard(settings, metrics, CpuTurns(), asyncio.Event())
    guard.has_started = True
    sockets = contextlib.ExitStack()
    server = Server(port, sockets)
    async with serving(settings, {"/healthz": list}, metrics, [web.post("/feed", guard.guarding("feed", server.feed))]):
        with sockets:
            yield server


async def status(caller):
    return int((await asyncio.get_running_loop().sock_recv(caller, 4096)).split()[1])


async def bytes_until_closed(caller):
    total = 0
    with contextlib.suppress(ConnectionResetError):
        while data := await asyncio.get_running_loop().sock_recv(caller, 2**20):
            total += len(data)
    return total


async def finish(caller, rest):
    caller.sendall(rest)
    return await status(caller)


@on_uvloop
async def test_slow_headers_bodies_and_readers_hold_no_place():
    async with running() as server:
        heads = await server.send_in_turn([call()[:20]] * PLACES)
        bodies = await server.send_in_turn([call()[:-1]] * PLACES)
        await server.send_in_turn([call("large")] * PLACES)
        assert await status(server.send(call())) == 200
        assert (await finish(heads[0], call()[20:]), await finish(bodies[0], b"}")) == (200, 200)


@on_uvloop
async def test_a_body_that_never_ends_has_its_calls_deadline():
    async with running() as server:
        assert await status(server.send(call("timeout_ms=50")[:-1])) == 504


@on_uvloop
async def test_bodies_share_a_budget_and_the_stalest_gives_way():
    async with running() as server:
        whole = call(body=bytes(BODY_BYTES))
        first, second, *_ = await server.send_in_turn([whole[:-2]] * PLACES)
        first.sendall(b"1")
        assert await status(server.send(whole)) == 200
        assert (await status(second), await finish(first, b"2")) == (503, 200)


@on_uvloop
async def test_unfinished_headers_share_a_budget(monkeypatch):
    monkeypatch.setattr(connections, "_MAX_HELD_BYTES", 20_000)
    async with running() as server:
        head = b"GET /healthz HTTP/1.1\r\nHost: localhost\r\nX-Long: " + b"x" * 8000
        idle, stalest, kept, _ = await server.send_in_turn([b"", head, head, head])
        assert await bytes_until_closed(stalest) == 0
        assert (await finish(kept, b"\r\n\r\n"), await finish(idle, call())) == (200, 200)


@on_uvloop
async def test_unread_answers_share_that_budget(monkeypatch):
    monkeypatch.setattr(connections, "_MAX_HELD_BYTES", LARGE_ANSWER * 3 // 2)
    async with running() as server:
        stalest, kept = await server.send_in_turn([call("large").replace(b"HTTP/1.1", b"HTTP/1.0")] * 2)
        assert await bytes_until_closed(stalest) < LARGE_ANSWER < await bytes_until_closed(kept)


@on_uvloop
async def test_at_the_limit_of_connections_a_silent_one_gives_way_and_one_in_flight_does_not(monkeypatch):
    monkeypatch.setattr(connections, "_MAX_CONNECTIONS", 8)
    async with running() as server:
        in_flight, stalest, *_, latest = await server.send_in_turn([call("waits"), *[b"GET"] * 12])
        assert await bytes_until_closed(stalest) == 0
        server.may_answer.set()
        assert (await status(in_flight), await finish(latest, b" /healthz HTTP/1.0\r\n\r\n")) == (200, 200)


@on_uvloop
async def test_a_crowd_of_new_connections_is_refused_at_once_and_a_probe_behind_it_is_answered(monkeypatch):
    monkeypatch.setattr(connections, "_MAX_HELD_BYTES", 20_000)  # which their bodies are no part of
    async with running() as server:
        crowd = [server.send(call("blocks=0.02&waits", bytes(1000))) for _ in range(100)]
        assert await status(server.send(b"GET /healthz HTTP/1.0\r\n\r\n")) == 200
        assert server.begun <= 2
        server.may_answer.set()
        assert Counter([await status(caller) for caller in crowd]) == {200: PLACES, 503: 100 - PLACES}


@on_uvloop
async def test_a_call_that_cannot_begin_in_half_its_time_is_refused_and_costs_no_work():
    async with running() as server:
        callers = [server.send(call(query)) for query in ("blocks=0.01", "blocks=0.6", "timeout_ms=1000", "")]
        answers = [await status(caller) for caller in callers]
        assert answers in ([200, 200, 503, 200], [200, 200, 504, 200])  # 504 if the machine stalls as well
        assert server.begun == 3
