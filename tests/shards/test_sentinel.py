"""A real Sentinel's failovers."""

import asyncio
import contextlib
import signal

import pytest

from feedsieve.config import SettingsError, load_settings
from feedsieve.sandbox import WorkerProcess
from feedsieve.sandbox.redis_cluster import RedisNode, RedisWithSentinel
from feedsieve.streams.client import UnavailableError
from feedsieve.streams.redis.connection import Redis
from tests.support import eventually, ids, own_topics, request


@pytest.fixture
def watched(tmp_path):
    with contextlib.ExitStack() as started:
        watched = RedisWithSentinel(tmp_path, down_after_ms=1000)
        started.callback(watched.stop)
        watched.start()
        yield watched


@pytest.fixture
def feedsieve_variables(feedsieve_services, watched):
    return feedsieve_services.variables() | own_topics() | {"FEEDSIEVE_REDIS_URL": watched.url}


async def test_a_worker_follows_a_failover_and_writes_again_what_was_not_replicated(
    client, watched, feedsieve_variables, tmp_path
):
    async def is_shown(wanted):
        feed = await client.request(request(1, 2, 3))
        seen.append((ids(feed), feed["degraded"]))
        return seen[-1] == (wanted, [])

    (primary, replica), seen = watched.nodes, []
    with WorkerProcess(feedsieve_variables, tmp_path / "log") as worker:
        await client.send_impressions(9, [1])
        await eventually(lambda: is_shown([2, 3]))
        await eventually(lambda: replica.ask("KEYS", "*v1:seen:9"))
        # From here on nothing is replicated.
        primary.ask("ACL", "SETUSER", "default", "-psync", "-sync")
        primary.ask("CLIENT", "KILL", "TYPE", "replica")
        await client.send_label({"target": "post", "target_id": 2, "label": "deleted"})
        await eventually(lambda: is_shown([3]))
        assert not replica.ask("KEYS", "*labels:post:2")
        for server in (primary, watched.sentinels[0]):
            server.stop(signal.SIGKILL)
        seen.clear()
        await eventually(lambda: is_shown([3]), 60)
        assert seen[0][1]
        assert all(degraded for _, degraded in seen[:-1])
    assert f"the primary is now at {replica.address}" in worker.output()


async def test_a_primary_that_is_replaced_while_it_runs_is_left_and_sentinels_may_have_a_password(tmp_path):
    async def opening(url, **more):
        async with Redis(load_settings(overrides={"redis": {"url": url, **more}}, environ={})):
            pass

    with contextlib.ExitStack() as started:
        old, new = RedisNode(tmp_path), RedisNode(tmp_path)
        config = [f"sentinel monitor main 127.0.0.1 {old.port} 1"]
        sentinel = RedisNode(tmp_path, config, is_sentinel=True)
        for server in (old, new, sentinel):
            started.callback(server.stop, signal.SIGKILL)
            await asyncio.to_thread(server.start)
        url = f"redis+sentinel://{sentinel.address}"
        async with Redis(load_settings(overrides={"redis": {"url": f"{url}/main/3"}}, environ={})) as redis:
            sentinel.ask("SENTINEL", "REMOVE", "main")
            sentinel.ask("SENTINEL", "MONITOR", "main", "127.0.0.1", new.port, 1)

            async def writes_to_the_new():
                await redis.one("SET", "key", 1)
                return b"db3:keys=1" in new.ask("INFO", "keyspace")

            await eventually(writes_to_the_new)

        with pytest.raises(UnavailableError, match=r"it watches only \['main'\]"):
            await opening(f"{url}/mian")
        with pytest.raises(SettingsError, match=r"is a Sentinel; write redis\+sentinel://"):
            await opening(sentinel.url)
        with pytest.raises(UnavailableError, match="that is no Sentinel"):
            await opening(f"redis+sentinel://{new.address}/main")
        sentinel.ask("ACL", "SETUSER", "default", ">hush")
        await opening(f"{url}/main", sentinel_password="hush")
        with pytest.raises(UnavailableError, match="sentinel_password is wrong or missing") as raised:
            await opening(f"{url}/main", sentinel_password="a-guess")
        assert "a-guess" not in str(raised.value)
