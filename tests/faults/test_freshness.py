"""The labels and viewers tables are right, or the feed says that they may not be."""

import asyncio
import contextlib
import json
import signal

import pytest
from confluent_kafka import Consumer, TopicPartition

from feedsieve.config import load_settings
from feedsieve.sandbox import WorkerProcess
from feedsieve.sandbox.servers import RedisServer
from feedsieve.schemas.wire.json_records import record_from_json
from feedsieve.streams.redis.connection import Redis
from feedsieve.streams.tables.viewers.store import row_of
from feedsieve.streams.timing import now_ms
from tests.faults.endpoint import Endpoint
from tests.faults.kafka_admin import Operator
from tests.support import eventually, ids, own_topics, post, request
from tests.web import get, metric

MAIN_LINE = ["pre-scoring", "scorer", "visibility", "conversation"]
# The first two are in network.
POSTS = [post(1, in_network=True), post(2, in_network=True), post(3, in_network=False)]
READ_FEATURES = ["feed_rules", "ineligible_subscription", "muted_keyword", "author_socialgraph", "vf"]


@contextlib.contextmanager
def own_redis(folder, *options):
    folder.mkdir()
    server = RedisServer(folder, options)
    try:
        server.start()
        yield server
    finally:
        server.stop(signal.SIGKILL)


@pytest.fixture
def redis(tmp_path):
    """Its user may not call INFO."""
    with own_redis(tmp_path / "redis", "--user", "plain", "on", ">pw", "~*", "+@all", "-@dangerous") as server:
        yield server


@pytest.fixture
def feedsieve_variables(feedsieve_services, redis):
    mine = {"REDIS_URL": redis.url, "VIEWERS_ENABLED": "true", "TABLES_MAX_LAG_SECONDS": "1"}
    return feedsieve_services.variables() | own_topics(2) | {f"FEEDSIEVE_{name}": one for name, one in mine.items()}


@pytest.fixture
def operator(feedsieve_variables, client):
    return Operator(feedsieve_variables)


def deleted(number, **fields):
    return {"target": "post", "target_id": number, "label": "deleted", **fields}


def blocking(*authors):
    return {"user_features": {"blocked_user_ids": list(authors)}}


async def outcome(client, **fields):
    feed = await client.request(request(*POSTS, **fields))
    return ids(feed), feed["degraded"]


async def becomes(client, *wanted, **fields):
    """Gives every outcome on the way."""
    seen = []

    async def check():
        seen.append(await outcome(client, **fields))
        return seen[-1] == wanted or print(seen[-1])

    await eventually(check)
    return seen


def handled(worker):
    return metric(worker, "feedsieve_messages_total", stage="labels")


async def test_a_stopped_stage_degrades_feeds_only_once_something_waits(client, tables, feedsieve_variables, tmp_path):
    await client.send_label(deleted(1))
    with WorkerProcess(feedsieve_variables, tmp_path / "writer", ["labels", "viewers"]) as writer:
        await eventually(lambda: handled(writer))
        await eventually(lambda: tables.redis.one("EXISTS", f"{tables.redis.prefix}offsets:viewers"))
    with WorkerProcess(feedsieve_variables, tmp_path / "reader", MAIN_LINE) as reader:
        await becomes(client, [2, 3], [])
        await client.send_label(deleted(2))
        await asyncio.sleep(1)
        assert await outcome(client) == ([2, 3], ["vf"])
        await client.put_viewer(9, {"blocked_user_ids": [103]})
        await asyncio.sleep(1)
        assert await outcome(client) == ([2, 3], READ_FEATURES)
        await eventually(lambda: metric(reader, "feedsieve_table_behind") == 2)
        await eventually(lambda: get(f"{reader.url}/readyz")[0] == 200)
        assert metric(reader, "feedsieve_dead_letters_total") == 0

        # Rows that Redis holds still count when it has lost others, and on_lookup_error comes in.
        await tables.redis.one("DEL", f"{tables.redis.prefix}offsets:labels")
        assert await outcome(client) == ([2], READ_FEATURES)
        await eventually(lambda: "the labels table lacks rows" in get(f"{reader.url}/readyz")[1])
        assert get(f"{reader.url}/healthz")[0] == 200
        with writer:
            await becomes(client, [], [])


async def test_redis_says_where_to_go_on_from_with_no_info(client, tables, redis, feedsieve_variables, tmp_path):
    variables = feedsieve_variables | {"FEEDSIEVE_REDIS_URL": redis.url.replace("://", "://plain:pw@")}
    await asyncio.gather(*(client.send_label(deleted(number)) for number in range(100, 600)))
    with WorkerProcess(variables, tmp_path / "log") as worker:
        await eventually(lambda: handled(worker) == 500)
        await tables.redis.one("SAVE")
        await client.send_label(deleted(1))
        await becomes(client, [2, 3], [])
        await asyncio.to_thread(redis.stop, signal.SIGKILL)
        await asyncio.to_thread(redis.start)
        assert all(degraded for shown, degraded in await becomes(client, [2, 3], []) if 1 in shown)
        assert handled(worker) == 502  # only what the snapshot lacked was read again
    assert "cannot check Redis's maxmemory-policy" in worker.output()


async def test_after_a_failover_writers_and_readers_find_the_new_primary(
    client, tables, redis, feedsieve_variables, tmp_path
):
    await tables.redis.one("CONFIG", "SET", "repl-diskless-sync-delay", 0)
    with own_redis(tmp_path / "new", "--replicaof", "127.0.0.1", str(redis.port)) as new:
        async with Endpoint(redis.port) as endpoint, contextlib.AsyncExitStack() as stack:
            for name, stages in (("writer", ["labels", "conversation"]), ("reader", MAIN_LINE[:3])):
                worker = WorkerProcess(
                    feedsieve_variables | {"FEEDSIEVE_REDIS_URL": endpoint.url}, tmp_path / name, stages
                )
                stack.callback(worker.stop, signal.SIGKILL)
                await asyncio.to_thread(worker.start)
            await becomes(client, [1, 2, 3], [])
            await eventually(lambda: "Finished with success" in new.output())
            async with Redis(load_settings(environ={"FEEDSIEVE_REDIS_URL": new.url})) as promoted:
                await promoted.one("REPLICAOF", "NO", "ONE")
            endpoint.target_port = new.port
            # The old primary stays up and read-only. As its own replica, it gets nothing more.
            await tables.redis.one("REPLICAOF", "127.0.0.1", redis.port)
            await client.send_label(deleted(1))
            await becomes(client, [2, 3], [])


async def test_the_newest_row_wins_across_partitions(client, tables, operator, feedsieve_variables, tmp_path):
    """Each pair is written both ways round, so the order in which partitions are read cannot decide it."""
    earlier = now_ms() - 60_000
    for first, second, users, number in ((0, 1, (11, 12, 13), 1), (1, 0, (21, 22, 23), 2)):
        pairs = [(blocking(), blocking(103)), (blocking(103), None), (None, blocking(103))]
        records = [("viewers", str(user), *pair) for user, pair in zip(users, pairs, strict=True)]
        records.append(("labels", f"post:{number}:deleted", None, deleted(number)))
        records.append(("labels", f"post:3:label{number}", deleted(3, label=f"label{number}"), None))
        for topic, key, old, new in records:
            operator.send(topic, key, old, partition=first, timestamp=earlier)
            operator.send(topic, key, new, partition=second, timestamp=earlier + 1)
    with WorkerProcess(feedsieve_variables, tmp_path / "log"):
        for _ in range(2):
            for user in (11, 12, 13, 21, 22, 23):
                await becomes(client, [3] if user % 10 == 2 else [], [], user_id=user)
            assert list(json.loads(await tables.redis.one("GET", f"{tables.redis.prefix}labels:post:3"))) == [""]
            await tables.redis.one("FLUSHALL")


async def test_a_labels_topic_that_is_made_anew_is_read_from_its_start(client, operator, feedsieve_variables, tmp_path):
    with WorkerProcess(feedsieve_variables, tmp_path / "log"):
        operator.send("labels", "post:1:deleted", deleted(1), partition=0)
        await becomes(client, [2, 3], [])
    operator.delete("labels")
    await eventually(lambda: not operator.partitions("labels"))
    operator.create("labels", cleanup_policy="compact")
    await eventually(lambda: operator.config("labels"))
    writer = operator.producer()
    for number in (2, 100, 101):
        operator.send("labels", f"post:{number}:deleted", deleted(number), writer)
    with WorkerProcess(feedsieve_variables, tmp_path / "log"):
        await becomes(client, [3], [])


@pytest.mark.parametrize("is_same_redis", [True, False])
async def test_what_version_0_1_stored_is_taken_over_in_place(
    client, tables, operator, feedsieve_variables, tmp_path, is_same_redis
):
    """It had applied the first record of each topic: a label, and the erasure of a viewer who has since come back."""
    operator.send("labels", "post:1:deleted", deleted(1, event_time_ms=5), partition=0)
    operator.send("labels", "post:2:deleted", deleted(2), partition=0)
    operator.send("viewers", "9", None, partition=0)
    operator.send("viewers", "9", blocking(103), partition=0)
    prefix, options = (
        tables.redis.prefix,
        {"bootstrap.servers": feedsieve_variables["FEEDSIEVE_KAFKA_BOOTSTRAP_SERVERS"]},
    )
    run_id = (await tables.redis.one("INFO", "server")).partition(b"run_id:")[2][:40] if is_same_redis else b"another"
    for table, offset in (("labels", 1), ("viewers", 2)):
        with Consumer(options | {"group.id": operator.prefix + table}) as group:
            group.commit(offsets=[TopicPartition(operator.prefix + table, 0, offset)], asynchronous=False)
        await tables.redis.one("SET", f"{prefix}ready:{table}", run_id)
    await tables.redis.one("SET", f"{prefix}labels:post:1", '{"deleted":[5,true,null]}')
    await tables.redis.one("SET", f"{prefix}viewer:9", row_of(record_from_json("viewer", blocking(103))))
    await tables.redis.one("SET", f"{prefix}seen:9", b"")

    with WorkerProcess(feedsieve_variables, tmp_path / "log") as worker:
        await becomes(client, [], [])
        await becomes(client, [3], [], user_id=10)
        assert handled(worker) == (1 if is_same_redis else 2)
    assert await tables.redis.one("EXISTS", f"{prefix}seen:9")


async def test_what_was_sent_before_an_erasure_stays_erased(client, tables, feedsieve_variables, tmp_path):
    async def kinds_of_key(user):
        keys = await tables.redis.one("KEYS", f"*{user}*")
        return {key.decode().split(":")[1] for key in keys}

    async def send_everything(user):
        await client.send_impressions(user, [1])
        for cursor in (None, ""):
            await client.send(
                request(1, 2, 3, user_id=user, cursor=cursor, user_features={"muted_keywords": ["post 2"]})
            )

    erased, back = 555_000_111, 555_000_222
    for user in (erased, back):
        await send_everything(user)
        await client.erase_viewer(user)
    with WorkerProcess(feedsieve_variables, tmp_path / "first", ["viewers"]) as first:
        await eventually(lambda: metric(first, "feedsieve_messages_total", stage="viewers") == 2)
        await send_everything(back)  # with a requested_at_ms long before the erasure
        with WorkerProcess(feedsieve_variables, tmp_path / "rest", [*MAIN_LINE, "impressions", "traces"]) as rest:
            for stage, count in (("impressions", 3), ("traces", 18)):
                await eventually(lambda: metric(rest, "feedsieve_messages_total", stage=stage) == count)  # noqa: B023
    assert await kinds_of_key(erased) == set()
    assert await kinds_of_key(back) == {"seen", "served", "scroll", "scrolls-of", "trace", "traces-of"}
    assert len(await tables.traces.recent(9)) == 2


async def test_while_redis_is_full_a_batch_waits_and_its_letters_are_written_once(
    client, tables, operator, feedsieve_variables, tmp_path
):
    with WorkerProcess(feedsieve_variables | {"FEEDSIEVE_WORKER_STUCK_SECONDS": "1"}, tmp_path / "log") as worker:
        await tables.redis.one("CONFIG", "SET", "maxmemory", 1)
        operator.send("labels", "post:1:deleted", "{")
        await client.send_label(deleted(1))
        await eventually(lambda: "labels waits: Redis at" in get(f"{worker.url}/readyz")[1])
        await asyncio.sleep(1.5)
        assert get(f"{worker.url}/healthz")[0] == 200  # a restart would not cure it
        await tables.redis.one("CONFIG", "SET", "maxmemory", 0)
        await becomes(client, [2, 3], [])
        assert metric(worker, "feedsieve_dead_letters_total", stage="labels") == 1
