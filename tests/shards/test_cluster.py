"""The tables on a real Redis Cluster: as it should go, while slots move, and when a shard fails."""

import asyncio
import contextlib
import signal
from collections import Counter
from itertools import islice

import numpy as np
import pytest

from feedsieve.config import SettingsError, load_settings
from feedsieve.filters.engine.queries import CachedFacts, FactsToCache, Labels, StoredPosts
from feedsieve.sandbox import WorkerProcess
from feedsieve.sandbox.processes import free_ports
from feedsieve.sandbox.redis_cluster import RedisCluster, RedisNode
from feedsieve.schemas.columns.idsets import in_bitmaps
from feedsieve.streams.client import Client, UnavailableError
from feedsieve.streams.codecs import build_codec
from feedsieve.streams.redis.connection import Redis
from feedsieve.streams.redis.server_info import eviction_warning
from feedsieve.streams.tables.redis_tables import RedisTables
from feedsieve.streams.tables.traces.store import TraceTable
from feedsieve.streams.tables.workers.store import Entry
from feedsieve.streams.timing import now_ms
from tests.formats.test_formats import restore
from tests.security.secured_servers import Certificates
from tests.shards.support import (
    assert_has_everything,
    history_of,
    ids_on,
    keys_in,
    label_on,
    slot_of,
    store_everything,
    store_history,
    trace,
)
from tests.support import NOW, cli, eventually, ids, post, request
from tests.tables import add_traces, erase, texts_of, update_labels, update_posts
from tests.web import metric


@contextlib.asynccontextmanager
async def tables_at(variables):
    settings = load_settings(environ=variables)
    async with Redis(settings) as redis:
        yield RedisTables(redis, settings, build_codec(settings))


@pytest.fixture
def variables(feedsieve_services, feedsieve_variables):
    """Of a worker."""
    mine = {"VIEWERS_ENABLED": "true", "RELATIONS_ENABLED": "true", "TABLES_MAX_LAG_SECONDS": "2"}
    return feedsieve_services.variables() | feedsieve_variables | {f"FEEDSIEVE_{k}": v for k, v in mine.items()}


@pytest.fixture
def one_redis(tmp_path):
    server = RedisNode(tmp_path)
    try:
        server.start()
        yield server
    finally:
        server.stop(signal.SIGKILL)


async def test_every_table_works_and_spreads_over_the_shards(tables, cluster):
    users = [*range(1, 201), *(f"did:plc:{{{number}}}" for number in range(100))]
    await asyncio.gather(*(store_everything(tables, user) for user in users))
    await update_labels(tables, *(label_on((kind, user)) for user in users for kind in ("post", "author")))
    await tables.answer(None, FactsToCache("country", {user: str(user).encode() for user in users}))

    await asyncio.gather(*(assert_has_everything(tables, user) for user in users))
    assert await tables.answer(None, Labels([*users, 999], [1, 999])) == dict.fromkeys(
        [*(("post", user) for user in users), ("author", 1)], ("deleted",)
    )
    assert await tables.answer(None, CachedFacts("country", [*users, 999])) == {
        user: str(user).encode() for user in users
    }
    assert [one["user_id"] for one in await tables.traces.read(f"of-{users[-1]}")] == [users[-1]]
    for number in (1, 2, 3):
        await add_traces(tables.traces, now_ms() + 1000 * number, trace(number, f"late-{number}"))
    assert [one[0]["request_id"] for one in await tables.traces.recent(2)] == ["late-3", "late-2"]

    def kinds(keys):
        return Counter(key.partition("}")[2].partition(":")[0] for key in keys)

    everywhere = kinds(keys_in(cluster))
    assert len(everywhere) == 15
    for primary in cluster.primaries():
        own = kinds(map(bytes.decode, primary.ask("KEYS", "*")))
        assert [kind for kind in everywhere if not 0.22 < own[kind] / everywhere[kind] < 0.45] == []

    await asyncio.gather(*(erase(tables, user) for user in users))
    left_to_a_worker = {"erasing", "relations", "related"}
    assert kinds(keys_in(cluster)).keys() == {"erased", "trace-sizes", "labels", "author", *left_to_a_worker}


async def test_posts_spread_over_the_shards_and_one_that_is_away_spoils_only_its_own(tables, cluster):
    everyone = range(1, 301)
    await update_posts(tables, *map(post, everyone))
    assert await texts_of(tables, *everyone[:200]) == [f"post {one}" for one in everyone[:200]]
    await update_posts(tables, *everyone[:100])
    expected = ["deleted"] * 100 + [f"post {one}" for one in everyone[100:]]
    assert await texts_of(tables, *everyone[:200]) == expected[:200]

    away = cluster.primaries()[0]
    lost = {int(key.rpartition(b":")[2]) for key in away.ask("KEYS", "*}post:*")}
    assert 60 < len(lost) < 140
    away.send_signal(signal.SIGSTOP)
    try:
        assert (await tables.answer(None, StoredPosts([min(lost)], True))).staleness.has_lost_rows
        assert not (await tables.answer(None, StoredPosts([min({*everyone} - lost)], True))).staleness
        texts = await texts_of(tables, *everyone)
    finally:
        away.send_signal(signal.SIGCONT)
    assert {one for one, text in zip(everyone, texts, strict=True) if text != expected[one - 1]} <= lost - {
        *everyone[:200]
    }
    assert set(texts) - set(expected) <= {"unreadable"}


async def test_traces_share_their_size_among_the_buckets(tables, cluster, feedsieve_variables):
    settings = load_settings(overrides={"traces": {"max_megabytes": 8}}, environ=feedsieve_variables)
    traces = TraceTable(tables.redis, settings, build_codec(settings))
    for number in range(9):
        await add_traces(traces, NOW + number, trace(1, f"r{number}", size=10_000))
    assert [one[0]["request_id"] for one in await traces.recent(9)] == ["r8", "r7", "r6"]
    assert len(keys_in(cluster)) == 3 + 2 * 3
    await add_traces(traces, NOW + 9, trace(1, "large", size=100_000))
    assert [one[0]["request_id"] for one in await traces.recent(9)] == ["large"]


async def test_a_slot_that_is_half_moved_is_read_and_written(tables, cluster):
    bucket = tables.redis.viewer_bucket("1")
    old, new, erased = islice((n for n in range(10**4) if tables.redis.viewer_bucket(str(n)) == bucket), 3)
    await store_everything(tables, old)
    sent_before = now_ms()
    await erase(tables, erased)
    posts = list(
        islice((n for n in range(10**4) if tables.labels.bucket(("post", n)) == tables.labels.bucket(("post", 1))), 30)
    )
    await update_labels(tables, *(label_on(("post", one)) for one in posts))
    numbers, loop = [7], asyncio.get_running_loop()

    async def use_the_viewers():
        numbers.append(numbers[-1] + 1)
        await asyncio.gather(*(store_history(tables, user, numbers[-1]) for user in (old, new)))
        assert await history_of(tables, old, range(20)) == (numbers, numbers)
        assert await history_of(tables, new, range(20)) == (numbers[1:], numbers[1:])
        assert (await tables.viewers.document(old))["user_features"]["muted_user_ids"] == [8]
        await tables.seen.add(erased, posts_as_ids, now_ms(), sent_before)
        assert await history_of(tables, erased, posts) == ([], [])

    async def use_the_labels():
        assert (await tables.answer(None, Labels(posts, [1]))).keys() == {("post", one) for one in posts}

    posts_as_ids = np.array(posts)
    for key, use in ((bucket, use_the_viewers), (tables.labels.key(("post", 1)), use_the_labels)):
        source = cluster.owner_of(slot := slot_of(key))
        target = next(one for one in cluster.primaries() if one is not source)
        source.ask("CONFIG", "RESETSTAT")

        def meanwhile(use=use):
            asyncio.run_coroutine_threadsafe(use(), loop).result()

        await asyncio.to_thread(cluster.move_slot, slot, source, target, meanwhile)
        assert b"errorstat_ASK" in source.ask("INFO", "errorstats")
        await use()


async def test_a_shard_that_hangs_fails_only_its_own_lookups_until_its_replica_takes_over(tables, cluster):
    hung, healthy, _ = cluster.primaries()
    unlucky, lucky = (next(ids_on(cluster, one, tables.seen.key)) for one in (hung, healthy))
    lost, held = (next(ids_on(cluster, one, lambda n: tables.labels.key(("post", n)))) for one in (hung, healthy))
    await asyncio.gather(*(store_everything(tables, user) for user in (unlucky, lucky)))
    await update_labels(tables, label_on(("post", lost)), label_on(("post", held)))
    await tables.answer(None, FactsToCache("country", {lost: b"1", held: b"2"}))
    hung.ask("SET", tables.seen.key(unlucky) + "-last", 1)
    await eventually(lambda: cluster.replicas_of(hung)[0].ask("DBSIZE") == hung.ask("DBSIZE"))
    (replica,) = cluster.replicas_of(hung)
    try:
        for node in (replica, hung):
            node.send_signal(signal.SIGSTOP)
        waiting = asyncio.create_task(history_of(tables, unlucky, [7]))
        await assert_has_everything(tables, lucky)
        assert not waiting.done()
        with pytest.raises(UnavailableError, match=f"{hung.address} .no answer in time"):
            await waiting
        labels = await tables.answer(None, Labels([lost, held], []))
        assert (labels, labels.lost_only) == ({("post", held): ("deleted",)}, {("post", lost)})
        assert hung.address in labels.staleness.reason
        assert not (await tables.answer(None, Labels([held], []))).staleness
        assert await tables.answer(None, CachedFacts("country", [lost, held])) == {held: b"2"}
        assert await tables.traces.read(f"of-{lucky}")
        with pytest.raises(UnavailableError):
            await tables.traces.read(f"of-{unlucky}")
        replica.send_signal(signal.SIGCONT)
        await eventually(lambda: not tables.redis.problem)
        await eventually(replica.is_primary)
        await assert_has_everything(tables, unlucky)
    finally:
        for node in (replica, hung):
            node.send_signal(signal.SIGCONT)


async def test_the_other_shards_go_on_while_one_is_lost_and_it_then_catches_up(tables, cluster, variables, tmp_path):
    sick, healthy, _ = cluster.primaries()
    (replica,) = cluster.replicas_of(sick)
    unlucky, lucky = (next(ids_on(cluster, one, tables.seen.key)) for one in (sick, healthy))
    far, near = (
        list(islice(ids_on(cluster, one, lambda n: tables.labels.key(("post", n)), 1000), 5)) for one in (sick, healthy)
    )

    async def outcome(user, tweet_ids):
        feed = await client.request(request(*(post(one, author_id=one) for one in tweet_ids), user_id=user))
        return ids(feed), feed["degraded"]

    async def becomes(user, tweet_ids, wanted):
        """On the way, no feed that is not marked shows a post that must not be shown any more."""

        async def check():
            shown, degraded = await outcome(user, tweet_ids)
            assert degraded or not set(shown) & banned
            return (shown, degraded) == (wanted, [])

        await eventually(check)

    async def delete(tweet_id):
        await client.send_label({"target": "post", "target_id": tweet_id, "label": "deleted"})

    banned = set()
    async with Client(load_settings(environ=variables)) as client:
        with WorkerProcess(variables, tmp_path / "log") as worker:
            await client.erase_viewer(lucky)
            await client.send_relation({"user_id": lucky, "kind": "blocks", "target": unlucky})
            await client.put_viewer(unlucky, {"blocked_user_ids": [far[0]]})
            await becomes(unlucky, far, far[1:])
            await client.send_impressions(lucky, [near[0]])
            await becomes(lucky, near, near[1:])

            # What the primary takes from here on is not replicated.
            replica.send_signal(signal.SIGSTOP)
            sick.ask("CLIENT", "KILL", "TYPE", "replica")
            await delete(far[1])
            await becomes(unlucky, far, far[2:])
            banned |= set(far[:2])
            sick.stop(signal.SIGKILL)

            await asyncio.gather(delete(far[2]), delete(near[1]))
            await client.send_relation({"user_id": lucky, "kind": "blocks", "target": near[2]})
            await client.send_relation({"user_id": unlucky, "kind": "blocks", "target": far[3]})
            await asyncio.sleep(2)
            banned |= {*far[:4], *near[:3]}
            assert await outcome(lucky, near) == (near[3:], [])
            # Out of network, the posts whose labels are out of reach go, and only those.
            assert await outcome(lucky, near + far) == (near[3:], ["vf"])
            readers = "feed_rules ineligible_subscription previously_seen_posts muted_keyword author_socialgraph vf"
            assert await outcome(unlucky, near) == ([], readers.split())

            replica.send_signal(signal.SIGCONT)
            await becomes(unlucky, far, far[4:])
            replica.ask("FLUSHALL")
            await becomes(unlucky, far, far[4:])
            # Reading the topics again for that shard has not erased this viewer again.
            assert await outcome(lucky, near) == (near[3:], [])
            feed = await client.request(request(post(far[4], author_id=lucky, in_network=True), user_id=unlucky))
            assert ids(feed) == []
            assert metric(worker, "feedsieve_dead_letters_total", stage="labels") == 0


async def test_a_lost_shard_is_filled_also_while_the_others_never_catch_up(tables, cluster, variables, tmp_path):
    emptied, slow, _ = cluster.primaries()
    far, near = (next(ids_on(cluster, one, lambda n: tables.labels.key(("post", n)))) for one in (emptied, slow))

    async def delete(tweet_id):
        await client.send_label({"target": "post", "target_id": tweet_id, "label": "deleted"})

    async def hold_up_every_write():
        while True:
            slow.ask("CLIENT", "PAUSE", 5000, "WRITE")
            try:
                for _ in range(10):
                    await asyncio.gather(delete(near), asyncio.sleep(0.1))
            finally:
                slow.ask("CLIENT", "UNPAUSE")

    def has_the_label():
        return emptied.ask("EXISTS", tables.labels.key(("post", far)))

    async with Client(load_settings(environ=variables)) as client, asyncio.TaskGroup() as tasks:
        with WorkerProcess(variables | {"FEEDSIEVE_REDIS_TIMEOUT_SECONDS": "10"}, tmp_path / "log"):
            await delete(far)
            await eventually(has_the_label)
            load = tasks.create_task(hold_up_every_write())
            await asyncio.sleep(2)
            emptied.ask("FLUSHALL")
            await eventually(has_the_label)
            load.cancel()
            await asyncio.wait([load])


async def test_the_documented_move_from_one_redis(cluster, one_redis, variables, tmp_path):
    old = variables | {"FEEDSIEVE_REDIS_URL": one_redis.url}
    asking = request(1, 2, 3, 4, 5, 6, cursor="", limit=1, user_id="did:plc:me")
    async with Client(load_settings(environ=variables)) as client:
        await client.send_impressions("did:plc:me", [1])
        await client.send_label({"target": "post", "target_id": 2, "label": "deleted"})
        await client.put_viewer("did:plc:me", {"blocked_user_ids": [103]})
        await client.send_relation({"user_id": 104, "kind": "blocks", "target": "did:plc:me"})
        await client.erase_viewer(77)
        with WorkerProcess(old, tmp_path / "old") as worker:
            await eventually(lambda: metric(worker, "feedsieve_messages_total", stage="impressions"))
            first = await client.request(asking)
            await eventually(lambda: metric(worker, "feedsieve_messages_total", stage="traces") == 3)
        assert (ids(first), first["degraded"]) == ([5], [])
        await client.send_label({"target": "post", "target_id": 6, "label": "deleted"})

        copied = cli("copy-redis", "--from", "-", variables=variables, stdin=one_redis.url + "\n")
        assert (copied.returncode, copied.stderr) == (0, "")
        assert "1 erased" in copied.stdout
        one_redis.stop(signal.SIGKILL)

        with WorkerProcess(variables, tmp_path / "new") as worker:
            await eventually(lambda: metric(worker, "feedsieve_messages_total", stage="labels"))
            more = {"request_id": "more", "cursor": first["cursor"], "candidates": [*asking["candidates"], post(7)]}
            second = await client.request(asking | more)
            assert (ids(second), second["degraded"]) == ([7], [])
            handled = [metric(worker, "feedsieve_messages_total", stage=one) for one in ("labels", "viewers")]
            assert handled == [1, 0]  # only what came meanwhile
    assert "previously_seen_posts" in cli("why", asking["request_id"], 1, variables=variables).stdout


async def test_a_copy_keeps_every_value_and_expiry_that_a_release_stored(cluster, one_redis, feedsieve_variables):
    def run(url=one_redis.url):
        result = cli("copy-redis", "--from", url, variables=feedsieve_variables)
        return result.returncode, result.stderr

    async with tables_at(feedsieve_variables | {"FEEDSIEVE_REDIS_URL": one_redis.url}) as old:
        await asyncio.gather(*(store_everything(old, user) for user in range(10, 310)))
        await erase(old, 309)
        await update_posts(old, *map(post, range(1, 100)), 100)
        prefix = await restore("v1", old) + "v1:"  # last, or its old trace would make room
    one_redis.ask("SET", f"{prefix}offsets:labels", bytes(25))
    assert run() == (0, "")

    async with tables_at(feedsieve_variables) as new:
        await asyncio.gather(*(assert_has_everything(new, user) for user in range(10, 309)))
        bitmaps = new.seen.live_bitmaps(await new.redis.one("GET", new.seen.key(9)), NOW)
        assert in_bitmaps(np.arange(1001, 1401), bitmaps).tolist() == [True] * 200 + [False] * 200
        assert await new.answer(None, Labels([5], [6])) == {("post", 5): ("spam",), ("author", 6): ()}
        assert await new.answer(None, CachedFacts("country", [101])) == {101: b'"NZ"'}
        assert await new.traces.read("golden")
        assert await texts_of(new, *range(1, 102)) == [*(f"post {one}" for one in range(1, 100)), "deleted", "missing"]
        assert await new.redis.one("PTTL", new.viewers.key(10)) == -1
        left = one_redis.ask("PTTL", f"{prefix}seen:10")
        assert await new.redis.one("PTTL", new.seen.key(10)) == pytest.approx(left, abs=30_000)
        await new.seen.add(309, np.array([7]), now_ms(), 1)
        assert await history_of(new, 309, [7]) == ([], [])
        totals = await new.redis.call(*(("HGET", f"{one}trace-sizes", "total") for one in new.redis.buckets("viewers")))
        one_redis.ask("HDEL", f"{prefix}trace-sizes", "total")
        assert sum(int(one or 0) for one in totals) == sum(map(int, one_redis.ask("HVALS", f"{prefix}trace-sizes")))
    status, message = run()
    assert (status, "the cluster already has tables" in message) == (2, True)


async def test_a_url_may_list_several_nodes_and_a_wrong_one_is_explained(cluster, one_redis, feedsieve_variables):
    async def opening(url, **more):
        async with tables_at(feedsieve_variables | {"FEEDSIEVE_REDIS_URL": url, **more}) as tables:
            return await eviction_warning(tables.redis)

    with pytest.raises(SettingsError, match="is neither"):
        await opening(f"redis://{one_redis.address},{cluster.nodes[0].address}")
    with pytest.raises(SettingsError, match="key_prefix"):
        await opening(cluster.url, FEEDSIEVE_REDIS_KEY_PREFIX="{app}.")
    with pytest.raises(UnavailableError, match="SELECT is not allowed in cluster mode"):
        await opening(f"redis://{cluster.nodes[0].address}/2")
    one_redis.stop(signal.SIGKILL)
    last = cluster.primaries()[-1]
    last.ask("CONFIG", "SET", "maxmemory-policy", "allkeys-lru")
    try:
        assert "allkeys-lru" in await opening(f"redis://{one_redis.address},{cluster.nodes[-1].address}")
    finally:
        last.ask("CONFIG", "SET", "maxmemory-policy", "noeviction")


async def test_a_cluster_is_reached_over_tls_as_the_documented_acl_user(tmp_path):
    certificates, (port,) = Certificates(tmp_path), free_ports(1)
    config = [f"tls-port {port}", "tls-auth-clients no", f"cluster-announce-port {port}"]
    config += [f"tls-{name}-file {certificates.server}" for name in ("cert", "key")]
    config += ["user feedsieve on >hush ~feedsieve.* +@all -@dangerous"]
    with contextlib.ExitStack() as started:
        secured = RedisCluster(tmp_path, primaries=1, replicas=0, config=config)
        started.callback(secured.stop)
        secured.start()
        url = {"FEEDSIEVE_REDIS_URL": f"rediss://feedsieve@127.0.0.1:{port}", "FEEDSIEVE_REDIS_PASSWORD": "hush"}
        async with tables_at(url | {"FEEDSIEVE_REDIS_CA_FILE": certificates.ca}) as tables:
            await store_everything(tables, 1)
            await assert_has_everything(tables, 1)
            assert tables.redis.is_cluster


async def test_workers_find_each_other_in_one_roster(cluster, tables):
    for name in ("a", "b"):
        listed = await tables.workers.report(name, Entry(1, name, "digest", 5, None, []))
    assert {worker: seen.entry.name for worker, seen in listed.items()} == {"a": "a", "b": "b"}
    assert keys_in(cluster) == [f"{tables.redis.target_bucket('workers')}workers"]
