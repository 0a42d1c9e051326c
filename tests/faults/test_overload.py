"""Requests that wait too long, services that ask for a pause, callers that give up, and a worker that hangs."""

import asyncio
import signal
from email.utils import formatdate
from time import time

import pytest
from aiohttp import web
from pydantic import SecretStr

from feedsieve.sandbox import WorkerProcess
from feedsieve.streams.client import Client, RequestFailedError, UnavailableError
from feedsieve.streams.kafka.session import open_session
from feedsieve.streams.sources.guard import Guard
from feedsieve.streams.sources.http import JsonService
from feedsieve.streams.timing import now_ms
from tests.e2e.topics import wait_for
from tests.faults.kafka_admin import Operator
from tests.support import ROOT, eventually, ids, post, request
from tests.web import serving


async def test_a_request_that_waited_too_long_is_an_expired_letter(
    client, feedsieve_settings, feedsieve_variables, tmp_path
):
    operator, long_ago = Operator(feedsieve_variables), now_ms() - 120_000
    operator.send("candidates", "late", request(1, request_id="late"), timestamp=long_ago)
    replay = {"timestamp": long_ago, "headers": [("feedsieve-attempt", b"2")]}
    operator.send("candidates", "replayed", request(1, request_id="replayed"), **replay)
    operator.send("candidates", "seconds", request(1, request_id="seconds"), timestamp=now_ms() // 1000)
    with WorkerProcess(feedsieve_variables | {"FEEDSIEVE_WORKER_MAX_WAIT_SECONDS": "100"}, tmp_path / "log"):
        async with open_session(feedsieve_settings) as session:
            (letter,) = await wait_for(session, "dead-letters", "late")
            for key in ("replayed", "seconds"):
                assert ids((await wait_for(session, "feeds", key))[0]) == [1]
    assert (letter["kind"], letter["request_id"], letter["original"]) == ("expired", "late", None)


async def test_two_viewers_with_one_request_id_each_get_their_own_ending(client, feedsieve_settings, feedsieve_worker):
    async with Client(feedsieve_settings) as other:
        await asyncio.gather(client.request(request(1)), other.request(request(1)))
        feedsieve_worker.send_signal(signal.SIGSTOP)  # until all of them wait
        calls = [
            asyncio.create_task(caller.request(request(user, user_id=user, request_id="same", profile=profile)))
            for caller, user, profile in [(client, 1, None), (other, 2, "unknown"), (other, 3, None), (client, 4, None)]
        ]
        await eventually(lambda: sum(len(one._endings._waiters.get(b"same", ())) for one in (client, other)) == 4)
        feedsieve_worker.send_signal(signal.SIGCONT)
        first, failed, *rest = await asyncio.gather(*calls, return_exceptions=True)
    assert [(feed["user_id"], ids(feed)) for feed in (first, *rest)] == [(1, [1]), (3, [3]), (4, [4])]
    assert isinstance(failed, RequestFailedError)


@pytest.mark.parametrize("step", ["read", "send"])
async def test_a_requests_timeout_covers_its_wait_for_kafka(client, monkeypatch, step):
    never = asyncio.Event()
    if step == "read":
        monkeypatch.setattr(client._session.kafka, "partitions", lambda *_: never.wait())
    else:
        monkeypatch.setattr(client._session.kafka, "send", lambda *_: never.wait())
    with pytest.raises(TimeoutError, match=r"has not taken the request in 0\.3 s") as raised:
        await client.request(request(1), timeout=0.3)
    assert isinstance(raised.value, UnavailableError)


@pytest.mark.parametrize(
    ("status", "retry_after", "calls"),
    [(429, "300", 1), (503, formatdate(time() + 86_400, usegmt=True), 1), (429, "soon", 9), (500, "300", 9)],
    ids=["seconds", "a date", "unreadable", "with another status"],
)
async def test_retry_after_is_honoured(status, retry_after, calls):
    asked = []

    async def limited(call):
        asked.append(call)
        return web.Response(status=status, headers={"Retry-After": retry_after})

    async with serving(limited) as url:
        service, guard = JsonService("the service", SecretStr(url)), Guard("the service", 30, retries=2)
        for _ in range(3):
            with pytest.raises(UnavailableError, match=f"answered {status}"):
                await guard.call(lambda: service.call("/", {}))
        await service.close()
    assert len(asked) == calls


async def test_a_service_is_asked_again_after_its_pause():
    answers = [web.json_response("back"), web.Response(status=429, headers={"Retry-After": "1"})]

    async def limited(_):
        return answers.pop()

    async with serving(limited) as url:
        service = JsonService("the service", SecretStr(url))
        with pytest.raises(UnavailableError, match="asked for a pause of 1 s"):
            await service.call("/", {})
        await asyncio.sleep(1.01)
        assert await service.call("/", {}) == "back"
        await service.close()


async def test_a_worker_that_hangs_past_every_timeout_ends_itself(client, feedsieve_variables, tmp_path):
    (tmp_path / "settings.toml").write_text('[filters.deadly]\npath = "tests.faults.deadly:Deadly"\n')
    variables = {"PYTHONPATH": str(ROOT), "FEEDSIEVE_CONFIG": str(tmp_path / "settings.toml")}
    variables |= feedsieve_variables | {"FEEDSIEVE_WORKER_STUCK_SECONDS": "0.1"}
    with WorkerProcess(variables, tmp_path / "log", ["pre-scoring"]) as worker:
        await client.send(request(post(1, text="hang")))
        await eventually(lambda: not worker.is_running(), 60)
        assert worker.stop() == 1
    assert "deadly.py" in worker.output()
