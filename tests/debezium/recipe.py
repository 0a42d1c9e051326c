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
TABLES = ("blocks", "posts")
READER = 50
BIG = 2**62 + 1
# Neither compresses well, so PostgreSQL stores them out of line.
LONG_TEXT = "(SELECT string_agg(md5(n::text), ' ') || ' spoiler' FROM generate_series(1, 150) n)"
MANY_IDS = "(SELECT array_agg(abs(hashint8extended(n, 1))) || 666::bigint FROM generate_series(1, 500) n)"
LONG_VALUES = {
    "body": (LONG_TEXT, "text", {"muted_keywords": ["spoiler"]}),
    "other_texts": (f"ARRAY[{LONG_TEXT}]", "other_texts", {"muted_keywords": ["spoiler"]}),
    "mentioned_user_ids": (MANY_IDS, "mentioned_user_ids", {"blocked_user_ids": [666]}),
}
BEFORE_THE_CONNECTORS = f"""
INSERT INTO blocks (blocker_id, blocked_id) VALUES (1, 101), (1, {BIG}), (102, 1);
ALTER TABLE posts ADD draft text DEFAULT 'private';
INSERT INTO posts (id, author_id, body) VALUES (1, 201, 'Grüße'), (2, 201, 'plain'), ({BIG}, {BIG}, 'plain');
INSERT INTO posts (id, author_id, body, created_at) VALUES (3, 201, 'old', now() - interval '8 days');
"""


@pytest.fixture(scope="module")
def feedsieve_variables(feedsieve_services):
    tables = {"FEEDSIEVE_RELATIONS_ENABLED": "true", "FEEDSIEVE_POSTS_ENABLED": "true"}
    return feedsieve_services.variables() | tables | {"FEEDSIEVE_KAFKA_PARTITIONS": "3"}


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


def bare(*numbers):
    return [{"tweet_id": number} for number in numbers]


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


async def test_posts_from_the_snapshot(sees, feedsieve_settings):
    await sees(READER, bare(1, 2, 3, BIG), [1, 2, BIG])
    await sees(READER, bare(1, 2, BIG), [2], muted_keywords=["grüße"], blocked_user_ids=[BIG])
    async with open_session(feedsieve_settings) as session:
        written = await records(session, "posts")
    assert b"3" not in [one.key for one in written]
    assert not any(b"private" in (one.value or b"") for one in written)


async def test_a_post_is_inserted_edited_given_another_id_and_deleted(sql, sees):
    posts = bare(10, 11, 12)
    sql("INSERT INTO posts (id, author_id, body) VALUES (10, 201, 'harmless'), (12, 201, 'other')")
    await sees(READER, posts, [10, 12], muted_keywords=["spoiler"])
    sql("UPDATE posts SET body = 'a spoiler' WHERE id = 10")
    await sees(READER, posts, [12], muted_keywords=["spoiler"])
    sql("UPDATE posts SET id = 11 WHERE id = 10")
    await sees(READER, posts, [11, 12])
    await sees(READER, posts, [12], muted_keywords=["spoiler"])
    sql("DELETE FROM posts WHERE id = 11")
    await sees(READER, posts, [12])


async def test_reposts_quotes_and_replies_answer_for_the_row_that_they_name(sql, sees):
    sql("""INSERT INTO posts (id, author_id, body, repost_of_id, quote_of_id, reply_to_id) VALUES
        (20, 220, 'a spoiler', NULL, NULL, NULL), (21, 221, NULL, 20, NULL, NULL),
        (22, 222, 'look', NULL, 20, NULL), (23, 223, 'yes', NULL, NULL, 20)""")
    for number in (21, 22, 23):
        await sees(READER, bare(number), [number])
        await sees(READER, bare(number), [], blocked_user_ids=[220])
    await sees(READER, bare(21, 22), [], muted_keywords=["spoiler"])
    sql("DELETE FROM posts WHERE id = 20")
    await sees(READER, bare(21), [])


async def test_a_posts_time_counts_whatever_its_zone(sql, sees):
    """The age filter allows 48 hours."""
    sql("""SET timezone = 'Asia/Kathmandu'; INSERT INTO posts (id, author_id, body, created_at) VALUES
        (30, 201, 'a', now() - interval '47 hours 55 minutes'), (31, 201, 'b', now() - interval '48 hours 5 minutes'),
        (32, 201, 'c', date_trunc('hour', now())), (33, 201, 'd', 'infinity')""")
    sql("INSERT INTO posts (id, author_id, body) VALUES (34, 201, 'e')")
    await sees(READER, bare(30, 31, 32, 33, 34), [30, 32, 34])


async def test_arrays_reach_the_filters(sql, sees):
    sql("""INSERT INTO posts (id, author_id, body, mentioned_user_ids, other_texts, tags, labels) VALUES
        (40, 240, 'a', '{}', '{}', '{}', '{}'), (41, 241, 'b', '{5,666}', NULL, NULL, NULL),
        (42, 242, 'c', NULL, '{alt,"a, \\"spoiler\\""}', NULL, NULL), (43, 243, 'd', NULL, NULL, '{lang:de}', NULL),
        (44, 244, 'e', NULL, NULL, NULL, '{spam}')""")
    posts, rule = bare(40, 41, 42, 43, 44), {"name": "no German", "tags": ["lang:de"]}
    await sees(READER, posts, [40, 41, 42, 43])
    await sees(READER, posts, [40], blocked_user_ids=[666], muted_keywords=["spoiler"], rules=[rule])
    sql("UPDATE posts SET labels = NULL WHERE id = 44")
    await sees(READER, posts, [40, 41, 42, 43, 44])


async def test_a_null_is_not_its_columns_default(sql, sees):
    sql("ALTER TABLE posts ALTER body SET DEFAULT 'spoiler'")
    sql("INSERT INTO posts (id, author_id, body, has_media) VALUES (50, 201, NULL, true), (51, 201, DEFAULT, true)")
    await sees(READER, bare(50, 51), [50, 51])
    await sees(READER, bare(50, 51), [50], muted_keywords=["spoiler"])


@pytest.mark.parametrize(("number", "column"), list(enumerate(LONG_VALUES, 60)))
async def test_an_update_keeps_a_long_value_that_it_leaves_alone(sql, sees, number, column):
    value, _, hiding = LONG_VALUES[column]
    sql(f"INSERT INTO posts (id, author_id, has_media, {column}) VALUES ({number}, 201, true, {value})")
    sql(f"UPDATE posts SET author_id = 202 WHERE id = {number}")
    await sees(READER, bare(number), [number], blocked_user_ids=[201])
    await sees(READER, bare(number), [], **hiding)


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


@pytest.mark.parametrize(("number", "column"), list(enumerate(LONG_VALUES, 70)))
async def test_with_no_replica_identity_a_placeholder_lets_no_post_escape(sql, sees, new_letters, number, column):
    value, field, hiding = LONG_VALUES[column]
    sql(f"INSERT INTO posts (id, author_id, has_media, {column}) VALUES ({number}, 201, true, {value})")
    await sees(READER, bare(number), [number])
    update = f"UPDATE posts SET author_id = 202 WHERE id = {number}"
    sql(f"ALTER TABLE posts REPLICA IDENTITY DEFAULT; {update}; ALTER TABLE posts REPLICA IDENTITY FULL")
    (error,) = await eventually(new_letters)
    assert error.startswith(f"{field}: ")
    assert "REPLICA IDENTITY FULL" in error
    await sees(READER, bare(number), [])
    await sees(READER, bare(number), [], **hiding)
    sql(update)
    await sees(READER, bare(number), [number])


async def test_a_null_in_an_array_is_a_dead_letter_and_hides_the_post(sql, sees, new_letters):
    sql("INSERT INTO posts (id, author_id, body) VALUES (80, 201, 'a')")
    await sees(READER, bare(80), [80])
    sql("UPDATE posts SET tags = '{a,NULL}' WHERE id = 80")
    assert await eventually(new_letters) == ["tags[1]: expected a string, found null"]
    await sees(READER, bare(80), [])
