"""Lookups go on while Redis refuses writes, and beside our own bulk writes."""

import asyncio
import contextlib
import signal

import numpy as np
import pytest

from feedsieve.config import load_settings
from feedsieve.sandbox.redis_cluster import RedisNode
from feedsieve.streams.client import UnavailableError
from feedsieve.streams.codecs import build_codec
from feedsieve.streams.redis.connection import Redis
from feedsieve.streams.tables.redis_tables import RedisTables
from feedsieve.streams.timing import now_ms
from tests.shards.support import claim, history_of, page, trace
from tests.support import eventually
from tests.tables import add_traces


@contextlib.asynccontextmanager
async def tables_at(url, timeout_seconds=1):
    settings = load_settings(overrides={"redis": {"url": url, "timeout_seconds": timeout_seconds}}, environ={})
    async with Redis(settings) as redis:
        yield RedisTables(redis, settings, build_codec(settings))


@contextlib.contextmanager
def running(node):
    try:
        node.start()
        yield node
    finally:
        node.stop(signal.SIGKILL)


@pytest.fixture
def server(tmp_path):
    with running(RedisNode(tmp_path)) as server:
        yield server


async def fail_to_save(node):
    (node.folder / "dump.rdb").mkdir()
    node.ask("CONFIG", "SET", "save", "3600 1")
    node.ask("BGSAVE")
    await eventually(lambda: b"rdb_last_bgsave_status:err" in node.ask("INFO", "persistence"))


async def assert_is_read_and_not_written(url, node):
    """From the start, and after an answer that came too late."""
    async with tables_at(url, 0.3) as tables:
        node.send_signal(signal.SIGSTOP)
        with pytest.raises(UnavailableError, match="no answer in time"):
            await history_of(tables, 1, [7])
        node.send_signal(signal.SIGCONT)
        await eventually(lambda: not tables.redis.problem, 10)
        written, read = await asyncio.gather(
            tables.seen.add(1, np.array([8]), now_ms()), history_of(tables, 1, [7, 8]), return_exceptions=True
        )
        assert ("refused" in str(written), read) == (True, ([7], []))


async def store_an_impression(url):
    async with tables_at(url) as tables:
        await tables.seen.add(1, np.array([7]), now_ms())


@pytest.mark.parametrize(
    "command",
    [
        "CONFIG SET maxmemory 1",
        "CONFIG SET min-replicas-to-write 1",
        "REPLICAOF 127.0.0.1 {port}",
        "ACL SETUSER default -ping -@write",
        None,
    ],
)
async def test_a_redis_that_refuses_writes_is_read(server, command):
    await store_an_impression(server.url)
    if command:
        server.ask(*command.format(port=server.port).split())
    else:
        await fail_to_save(server)
    await assert_is_read_and_not_written(server.url, server)


async def test_a_primary_that_cannot_save_is_read_though_sentinel_holds_it_to_be_down(server, tmp_path):
    config = [f"sentinel monitor main 127.0.0.1 {server.port} 1", "sentinel down-after-milliseconds main 200"]
    await store_an_impression(server.url)
    await fail_to_save(server)
    with running(RedisNode(tmp_path, config, is_sentinel=True)) as sentinel:
        await eventually(lambda: any(b"s_down" in one for one in sentinel.ask("SENTINEL", "MASTER", "main")))
        await assert_is_read_and_not_written(f"redis+sentinel://{sentinel.address}/main", server)


async def test_a_shard_that_cannot_save_is_read(tmp_path):
    with running(RedisNode(tmp_path, ["cluster-enabled yes", "cluster-announce-ip 127.0.0.1"])) as node:
        node.ask("CLUSTER", "ADDSLOTS", *range(2**14))
        await eventually(lambda: b"cluster_state:ok" in node.ask("CLUSTER", "INFO"))
        await store_an_impression(node.url)
        await fail_to_save(node)
        await assert_is_read_and_not_written(node.url, node)


async def test_a_feed_overtakes_many_impressions(server):
    async with tables_at(server.url) as tables:
        writes = [asyncio.create_task(tables.seen.add(user, np.arange(250), now_ms())) for user in range(200)]
        await asyncio.sleep(0)
        assert await history_of(tables, 999, [1]) == ([], [])
        assert await tables.answer(page(999), claim(1)) == []
        assert sum(one.done() for one in writes) < 50
        await asyncio.gather(*writes)
        assert await history_of(tables, 199, [249]) == ([249], [])


async def test_a_large_call_keeps_its_order_and_lets_others_of_its_kind_through(server):
    async with tables_at(server.url) as tables:
        large = tables.redis.attempt([("RPUSH", "list", bytes(1000))] * 1000)
        overtaken_at = await tables.redis.one("RPUSH", "list", "small")
        assert overtaken_at < 200
        assert await large == [place for place in range(1, 1002) if place != overtaken_at]


async def test_one_large_command_has_longer_than_the_timeout(server):
    async with tables_at(server.url, 0.2) as tables:
        server.ask("CLIENT", "PAUSE", 600, "WRITE")
        assert await tables.redis.one("SET", "key", bytes(2**23)) == b"OK"


async def test_a_large_call_that_is_cut_short_fails_and_leaves_nothing_waiting(server):
    async with tables_at(server.url, 0.2) as tables:
        large = tables.redis.attempt([("RPUSH", "list", bytes(1000))] * 1000)
        await tables.redis.one("GET", "key")
        server.send_signal(signal.SIGSTOP)
        replies = await large
        server.send_signal(signal.SIGCONT)
        assert (len(replies), replies[0], "no answer in time" in str(replies[-1])) == (1000, 1, True)
        await eventually(lambda: not tables.redis.problem)
        assert await tables.redis.one("LLEN", "list") < 500


async def test_many_traces_are_stored_and_erased_in_short_scripts(server):
    async with tables_at(server.url) as tables:
        await add_traces(tables.traces, now_ms(), *(trace(1, f"r{number}") for number in range(250)))
        assert b"cmdstat_eval:calls=3," in server.ask("INFO", "commandstats")
        assert len(await tables.traces.of_viewer(1, 0)) == 250
        await tables.traces.erase(1, now_ms())
        assert (await tables.traces.recent(5), server.ask("KEYS", "*r[0-9]*")) == ([], [])
