"""Kafka as teams run it: other people's topics, transactions, retention, compaction and broken brokers."""

import asyncio
import contextlib
import json
import signal
import socket
from unittest import mock

import pytest

from feedsieve.config import SettingsError, load_settings
from feedsieve.sandbox import WorkerProcess
from feedsieve.sandbox.servers import KafkaServer, RedisServer
from feedsieve.streams.client import Client, UnavailableError
from feedsieve.streams.kafka.aiokafka_writer import open_writer
from feedsieve.streams.kafka.interface import RefusedError, TopicSpec, TopicState
from feedsieve.streams.kafka.librdkafka.cluster import open_cluster
from feedsieve.streams.kafka.replicas import create_safely
from feedsieve.streams.kafka.session import open_session
from feedsieve.streams.kafka.topic_checks import check_topics
from feedsieve.streams.kafka.topics import TOPICS, create_missing_topics
from feedsieve.streams.timing import now_ms
from tests.e2e.topics import records, wait_for
from tests.faults.kafka_admin import Operator
from tests.support import eventually, ids, own_topics, post, request
from tests.web import metric


@pytest.fixture(scope="module")
def servers(tmp_path_factory):
    """A broker that creates topics on first use, as Kafka does by default, and compacts without delay."""
    folder = tmp_path_factory.mktemp("servers")
    properties = {"auto.create.topics.enable": "true", "log.cleaner.backoff.ms": "100"}
    with contextlib.ExitStack() as stack:
        servers = KafkaServer(folder, properties), RedisServer(folder)
        for server in servers:
            stack.callback(server.stop, signal.SIGKILL)
            server.start()
        yield servers


@pytest.fixture
def feedsieve_variables(servers):
    kafka, redis = servers
    return {"FEEDSIEVE_KAFKA_BOOTSTRAP_SERVERS": kafka.address, "FEEDSIEVE_REDIS_URL": redis.url, **own_topics()}


@pytest.fixture
def operator(feedsieve_variables):
    return Operator(feedsieve_variables)


@pytest.fixture
async def session(feedsieve_settings):
    async with open_session(feedsieve_settings) as session:
        yield session


def label(number):
    return f"post:{number}:deleted", {"target": "post", "target_id": number, "label": "deleted"}


async def test_a_frozen_bootstrap_server_keeps_nobody_out(feedsieve_variables):
    with socket.create_server(("127.0.0.1", 0)) as first, socket.create_server(("127.0.0.1", 0)) as second:
        servers = [f"127.0.0.1:{one.getsockname()[1]}" for one in (first, second)]
        servers.append(feedsieve_variables["FEEDSIEVE_KAFKA_BOOTSTRAP_SERVERS"])
        settings = load_settings(environ=feedsieve_variables | {"FEEDSIEVE_KAFKA_BOOTSTRAP_SERVERS": ",".join(servers)})

        async def connect():
            async with open_cluster(settings) as kafka, open_session(settings) as session:
                return await kafka.broker_count(), await records(session, "feeds")

        # Each picks its first server at random.
        assert await asyncio.gather(*(connect() for _ in range(6))) == [(1, [])] * 6


async def test_the_brokers_reason_for_refusing_a_topic_is_given(feedsieve_variables):
    settings = load_settings(environ=feedsieve_variables | {"FEEDSIEVE_KAFKA_REPLICATION_FACTOR": "3"})
    async with open_cluster(settings) as cluster:
        for kafka in (cluster, None):
            with pytest.raises(UnavailableError, match=r"only 1 broker\(s\) are registered"):
                async with open_session(settings, kafka=kafka):
                    pass


@pytest.mark.parametrize(
    ("topic", "config", "variables", "is_refused"),
    [
        ("viewers", {}, {"FEEDSIEVE_VIEWERS_ENABLED": "true"}, True),
        ("viewers", {}, {}, False),
        ("labels", {"cleanup_policy": "compact,delete"}, {}, True),
        ("labels", {"retention_ms": -1}, {}, False),
        ("labels", {"retention_ms": -1, "retention_bytes": 10**9}, {}, True),
    ],
)
async def test_a_topic_that_would_lose_safety_data_is_refused(
    operator, feedsieve_variables, caplog, topic, config, variables, is_refused
):
    operator.create(topic, **config)
    settings = load_settings(environ=feedsieve_variables | variables)
    advice = f"{operator.prefix}{topic} has cleanup.policy=.*set cleanup.policy=compact"
    async with open_cluster(settings) as kafka:
        await create_missing_topics(kafka, settings)
        with pytest.raises(SettingsError, match=advice) if is_refused else contextlib.nullcontext():
            await check_topics(kafka, settings)
    assert ("set cleanup.policy=compact" in caplog.text) != is_refused


async def test_our_own_topics_need_no_advice_but_on_replicas(feedsieve_settings, caplog, monkeypatch):
    async with open_cluster(feedsieve_settings) as kafka:
        await create_missing_topics(kafka, feedsieve_settings)
        await check_topics(kafka, feedsieve_settings)
        assert caplog.text == ""
        states = await kafka.describe([f"{feedsieve_settings.kafka.topic_prefix}labels"])
        assert list(states.values()) == [TopicState(next(iter(states.values())).id, [0], 1)]
        monkeypatch.setattr(kafka, "broker_count", lambda: asyncio.sleep(0, 3))
        await check_topics(kafka, feedsieve_settings)
    assert "dead-letters have one replica, on a cluster of 3" in caplog.text


async def test_topics_at_kafkas_default_size_are_named_and_wedge_nothing(operator, feedsieve_variables, tmp_path):
    for name, topic in TOPICS.items():
        operator.create(name, cleanup_policy="delete" if topic.hours else "compact")
    large = request(*(post(n, text="a long post " * 100) for n in range(1, 1500)), request_id="large")
    settings = load_settings(environ=feedsieve_variables)
    with WorkerProcess(feedsieve_variables | {"FEEDSIEVE_WORKER_CONCURRENCY": "1"}, tmp_path / "log") as worker:
        operator.send("candidates", "large", large, operator.producer(compression_type="zstd", message_max_bytes=2**23))
        async with Client(settings) as client, open_session(settings) as session:
            assert ids(await client.request(request(1))) == [1]
            (letter,) = await wait_for(session, "dead-letters", "large")
    assert (letter["kind"], letter["offset"], letter["original"]) == ("refused", 0, None)
    assert "Message size too large" in letter["error"]
    assert f"{operator.prefix}scoring refuses messages over 1,048,588 bytes" in worker.output()


async def test_a_deleted_topic_is_made_again_by_us_and_not_by_the_broker(operator, client, feedsieve_worker):
    await client.request(request(1))
    for topic in ("labels", "scoring"):
        operator.delete(topic)
    await client.send(request(1))
    await eventually(lambda: "had been deleted" in feedsieve_worker.output())
    assert (await eventually(lambda: operator.config("labels")))["cleanup.policy"] == "compact"
    assert int((await eventually(lambda: operator.config("scoring")))["max.message.bytes"]) > 2**24

    async def gets_a_feed():
        with contextlib.suppress(TimeoutError):
            return await client.request(request(1), timeout=1)

    assert ids(await eventually(gets_a_feed, 60)) == [1]


async def test_the_client_does_not_have_a_deleted_topic_created(operator, session):
    async with session.read("feeds", since_ms=None) as reader:
        operator.delete("feeds")
        await eventually(lambda: not operator.partitions("feeds"))
        for work in (anext(reader.follow()), session.publisher.send("feeds", b"1", b"")):
            with pytest.raises(TimeoutError):
                await asyncio.wait_for(work, 1)
    assert operator.config("feeds") == {}


async def test_offsets_lost_to_retention_are_an_error(operator, client, feedsieve_variables, tmp_path):
    with WorkerProcess(feedsieve_variables, tmp_path / "log"):
        await client.request(request(1))
    for _ in range(3):
        await client.send(request(1))
    operator.expire("candidates", below=3)
    with WorkerProcess(feedsieve_variables, tmp_path / "log") as worker:
        await client.request(request(1))
        assert metric(worker, "feedsieve_messages_total", stage="pre-scoring") == 2
    assert f"error   offsets 1 to 2 of {operator.prefix}candidates-0 are lost" in worker.output()


async def test_lag_and_unscored_are_right_with_transactions(operator, client, session, feedsieve_variables, tmp_path):
    variables = feedsieve_variables | {"FEEDSIEVE_SCORER": "external"}

    def gauges(worker):
        return metric(worker, "feedsieve_consumer_lag", stage="visibility"), metric(
            worker, "feedsieve_unscored_requests"
        )

    with WorkerProcess(variables, tmp_path / "log") as worker:
        for _ in range(3):
            await client.send(request(1, request_id="r"))
        message, *_ = await wait_for(session, "scoring", "r", count=3)
        answer = session.codec.encode("scored", {"request": message, "scores": [1.0]})
        scorer = operator.in_transaction()
        for _ in range(5):
            operator.send("scored", "r", answer, scorer)
        operator.send("scored", "r", answer)
        await eventually(lambda: gauges(worker)[0] == 6)  # held up by the open transaction
        scorer.abort_transaction(30)
        scorer.begin_transaction()
        operator.send("scored", "r", answer, scorer)
        scorer.commit_transaction(30)
        await eventually(lambda: gauges(worker) == (0, 1))
    with WorkerProcess(variables, tmp_path / "log") as worker:
        await eventually(lambda: gauges(worker) == (0, 1))
    assert len(await records(session, "feeds")) == 2


async def test_compacted_transactions_make_no_dead_letter(operator, feedsieve_variables, servers, tmp_path):
    operator.create(
        "labels", cleanup_policy="compact", segment_ms=100, delete_retention_ms=1, min_cleanable_dirty_ratio=0
    )
    operator.send("labels", *label(1))
    aborting = operator.in_transaction()
    for number in range(100, 200):
        operator.send("labels", *label(number), aborting)
    aborting.abort_transaction(30)
    passes = servers[0].output().count("Swapping in cleaned segment")

    def is_cleaned_again_and_again():
        operator.send("labels", *label(2))  # rolls a segment
        return servers[0].output().count("Swapping in cleaned segment") > passes + 5

    await eventually(is_cleaned_again_and_again)
    with WorkerProcess(feedsieve_variables, tmp_path / "log") as worker:
        async with Client(load_settings(environ=feedsieve_variables)) as client:
            await eventually(lambda: metric(worker, "feedsieve_consumer_lag", stage="labels") == 0)
            assert ids(await client.request(request(1, 2, 100))) == [100]
        assert metric(worker, "feedsieve_dead_letters_total", stage="labels", kind="bad_input") == 0


async def test_a_batch_with_a_wrong_checksum_is_a_letter_for_each_record(
    operator, client, session, feedsieve_variables, servers, tmp_path
):
    await client.send(request(1, request_id="before"))
    together = operator.producer(linger_ms=10_000)
    together.produce(f"{operator.prefix}candidates", json.dumps(request(post(1, text="rotten"))))
    operator.send("candidates", None, request(1), together)
    await client.send(request(1, request_id="after"))
    (segment,) = servers[0].log.parent.glob(f"kafka-data/{operator.prefix}candidates-0/*.log")
    with segment.open("r+b") as file:
        file.seek(file.read().index(b"rotten"))
        file.write(b"R")
    with WorkerProcess(feedsieve_variables, tmp_path / "log"):
        await client.request(request(1, request_id="last"))
    assert sorted(one.key for one in await records(session, "feeds")) == [b"after", b"before", b"last"]
    letters = [session.codec.decode("dead_letter", one.value) for one in await records(session, "dead-letters")]
    assert sorted((one["offset"], one["kind"]) for one in letters) == [(1, "bad_input"), (2, "bad_input")]


async def test_a_record_time_in_seconds_is_not_taken_for_the_requests(operator, session, feedsieve_worker):
    body = request(post(1, created_at_ms=now_ms()), post(2, created_at_ms=now_ms() - 10**9), requested_at_ms=None)
    operator.send("candidates", body["request_id"], body, timestamp=now_ms() // 1000)
    assert ids((await wait_for(session, "feeds", body["request_id"]))[0]) == [1]


@pytest.mark.parametrize(
    ("given", "defaults", "first_choice"),
    [
        (-1, {}, (3, "2")),
        (-1, {"default.replication.factor": "5", "min.insync.replicas": "3"}, (5, "3")),
        (3, {"default.replication.factor": "5", "min.insync.replicas": "3"}, (3, "2")),
        (4, {}, (4, "2")),
        (2, {}, (2, None)),
    ],
)
async def test_the_safest_replication_is_asked_for_first(feedsieve_settings, given, defaults, first_choice):
    """Of one broker, which refuses it, and that pretends to have these defaults."""
    async with open_cluster(feedsieve_settings) as cluster, open_writer(feedsieve_settings) as writer:
        for kafka in (cluster, writer):
            assert (await kafka.broker_defaults())["default.replication.factor"] == "1"
            spy = mock.Mock(create=mock.Mock(wraps=kafka.create), broker_defaults=mock.AsyncMock(return_value=defaults))
            spec = TopicSpec(own_topics()["FEEDSIEVE_KAFKA_TOPIC_PREFIX"], 1, given, {})
            with pytest.raises(RefusedError) if given > 0 else contextlib.nullcontext():
                await create_safely(spy, [spec])
            asked = [call.args[0][0] for call in spy.create.call_args_list]
            assert ((asked[0].replicas, asked[0].config.get("min.insync.replicas")), asked[-1]) == (first_choice, spec)
