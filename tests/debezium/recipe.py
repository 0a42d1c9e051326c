"""Runs examples/debezium on a real PostgreSQL, Kafka Connect and Debezium, and judges it by viewers' feeds.

`make debezium` runs this file. Its name keeps it out of the other targets.
"""

import json
import signal

import pytest

from feedsieve.sandbox import WorkerProcess
from feedsieve.streams.kafka.session import open_session
from feedsieve.streams.timing import now_ms
from tests.debezium.servers import running_connect, running_postgres
from tests.e2e.topics import records
from tests.support import EXAMPLES, eventually, ids, post, request

RECIPE = EXAMPLES / "debezium"
TABLES = ("blocks",)
BIG = 2**62 + 1
BEFORE_THE_CONNECTORS = f"""
INSERT INTO blocks (blocker_id, blocked_id) VALUES (1, 101), (1, {BIG}), (102, 1);
"""


@pytest.fixture(scope="module")
def feedsieve_variables(feedsieve_services):
    return feedsieve_services.variables() | {"FEEDSIEVE_RELATIONS_ENABLED": "true", "FEEDSIEVE_KAFKA_PARTITIONS": "3"}


@pytest.fixture(scope="module")
def connect(feedsieve_services, tmp_path_factory):
    with running_connect(tmp_path_factory.mktemp("connect"), feedsieve_services.kafka_address) as connect:
        yield connect


@pytest.fixture(scope="module")
def sql(connect, feedsieve_variables, tmp_path_factory):
    """Runs SQL. Of the recipe's files, only the database's address is changed."""
    with WorkerProcess(feedsieve_variables, tmp_path_factory.mktemp("worker") / "log"), running_postgres() as postgres:
        postgres.run("CREATE DATABASE app; CREATE ROLE debezium LOGIN REPLICATION PASSWORD 'change-me'", "postgres")
        postgres.run("".join((RECIPE / f"{table}.sql").read_text() for table in TABLES) + BEFORE_THE_CONNECTORS)
        for table in TABLES:
            connector = json.loads((RECIPE / f"{table}.json").read_text())
            connector["config"] |= {"database.hostname": "127.0.0.1", "database.port": str(postgres.port)}
            connect.add(connector)
        streaming = "SELECT count(*) FROM pg_replication_slots WHERE active"
        connect.wait_until(lambda: connect.output().count("Processing messages") >= len(TABLES))
        assert postgres.run(streaming) == str(len(TABLES))
        yield postgres.run


@pytest.fixture
async def new_letters(sql, feedsieve_settings):
    """Gives the errors of dead letters that it has not given before. A test fails if it leaves any."""
    async with open_session(feedsieve_settings) as session:
        told = {(one.partition, one.offset) for one in await records(session, "dead-letters")}

        async def errors():
            new = [one for one in await records(session, "dead-letters") if (one.partition, one.offset) not in told]
            told.update((one.partition, one.offset) for one in new)
            return [session.codec.decode("dead_letter", one.value)["error"] for one in new]

        yield errors
        assert await errors() == []


@pytest.fixture
def sees(client, new_letters):
    async def until(viewer, candidates, expected, **features):
        """Waits until the viewer's feed is this one, and is not degraded."""
        last = None

        async def is_so():
            nonlocal last
            body = request(*candidates, user_id=viewer, requested_at_ms=now_ms(), user_features=features)
            feed = await client.request(body)
            last = sorted(ids(feed)), feed["degraded"]
            return last == (expected, [])

        try:
            await eventually(is_so)
        except AssertionError:
            pytest.fail(f"expected {expected}, but the feed stays {last}; dead letters: {await new_letters()}")

    return until


def whole(*numbers):
    """Post N is by user 100 + N."""
    return [post(number, created_at_ms=now_ms()) for number in numbers]


async def test_blocks_from_the_snapshot_hold_both_ways(sees):
    await sees(1, [*whole(1, 2, 3), post(4, author_id=BIG, created_at_ms=now_ms())], [3])


async def test_a_block_is_inserted_updated_and_deleted(sql, sees):
    posts = whole(1, 2, 3)
    await sees(2, posts, [1, 2, 3])
    sql("INSERT INTO blocks (blocker_id, blocked_id) VALUES (2, 101)")
    await sees(2, posts, [2, 3])
    sql("UPDATE blocks SET blocked_id = 102 WHERE blocker_id = 2")
    await sees(2, posts, [1, 3])
    sql("UPDATE blocks SET blocker_id = 3 WHERE blocker_id = 2")
    await sees(2, posts, [1, 2, 3])
    await sees(3, posts, [1, 3])
    sql("DELETE FROM blocks WHERE blocker_id = 3")
    await sees(3, posts, [1, 2, 3])


async def test_a_block_outlives_a_change_of_its_primary_key(sql, sees):
    sql("INSERT INTO blocks (blocker_id, blocked_id) VALUES (4, 101); UPDATE blocks SET id = -id WHERE blocker_id = 4")
    sql("INSERT INTO blocks (blocker_id, blocked_id) VALUES (4, 102)")
    await sees(4, whole(1, 2, 3), [3])
    sql("DELETE FROM blocks WHERE id < 0")
    await sees(4, whole(1, 2, 3), [1, 3])


async def test_of_many_changes_in_one_transaction_the_last_stands(sql, sees):
    block = "INSERT INTO blocks (blocker_id, blocked_id) VALUES (5, 101), (5, 102);"
    unblock = "DELETE FROM blocks WHERE blocker_id = 5;"
    sql(
        f"BEGIN; {(block + unblock) * 50} INSERT INTO blocks (blocker_id, blocked_id) VALUES (5, 102), (5, 103); COMMIT"
    )
    await sees(5, whole(1, 2, 3), [1])


async def test_what_changed_while_connect_was_dead_arrives_afterwards(sql, sees, connect):
    sql("INSERT INTO blocks (blocker_id, blocked_id) VALUES (7, 101)")
    await sees(7, whole(1, 2), [2])
    # Until then a restart takes a new snapshot, which removes nothing.
    await eventually(lambda: all(connect.has_stored_offsets(f"feedsieve-{table}") for table in TABLES))
    connect.stop(signal.SIGKILL)
    sql("UPDATE blocks SET blocked_id = 102 WHERE blocker_id = 7")
    await sees(7, whole(1, 2), [2])  # and not degraded, as the docs warn
    connect.start()
    await sees(7, whole(1, 2), [1])


# These come last, since a restart of Connect would send their bad records again.


async def test_an_unblock_with_no_replica_identity_is_a_dead_letter(sql, sees, new_letters):
    sql("INSERT INTO blocks (blocker_id, blocked_id) VALUES (6, 101); ALTER TABLE blocks REPLICA IDENTITY DEFAULT")
    sql("DELETE FROM blocks WHERE blocker_id = 6; ALTER TABLE blocks REPLICA IDENTITY FULL")
    (error,) = await eventually(new_letters)
    assert "REPLICA IDENTITY FULL" in error
    await sees(6, whole(1, 2), [2])
