"""Posts by id, through Kafka and over HTTP."""

import json

import pytest
from confluent_kafka import TopicPartition
from confluent_kafka.admin import AdminClient

from feedsieve.sandbox import WorkerProcess
from feedsieve.schemas.catalog import our_schema
from feedsieve.streams.kafka.topics import full_name, spec_of
from tests.e2e.topics import records
from tests.support import ROOT, cli, eventually, ids, post
from tests.unit import test_import_bluesky as bluesky
from tests.unit.test_posts_by_id import CAT, bare, repost
from tests.web import call, get, metric, posted

pytestmark = pytest.mark.usefixtures("worker")


@pytest.fixture(scope="module")
def worker_variables():
    return {"FEEDSIEVE_POSTS_ENABLED": "true", "FEEDSIEVE_API_ENABLED": "true"}


async def until_feed(client, expected, *tweet_ids, **fields):
    async def is_so():
        feed = await client.request(bare(*tweet_ids, **fields))
        return (ids(feed), feed["degraded"]) == (expected, [])

    await eventually(is_so)


async def test_posts_are_sent_edited_and_deleted(client, session, worker):
    for one in (post(1), repost(2, 9), post(3), post(9)):
        await client.send_post(one)
    await until_feed(client, [1, 2, 3], 1, 2, 3, 4, user_features=CAT)
    await client.send_post(post(9, text="a cat"))
    await client.delete_post(3)
    await until_feed(client, [1], 1, 2, post(3), 4, user_features=CAT)
    # The partitions are read in no order, and the requests with a whole post cannot be slim.
    assert our_schema("request_by_id").header in {one.value[:10] for one in await records(session, "candidates")}
    assert metric(worker, "feedsieve_post_cache_lookups_total", result="hit") > 0
    assert "posts" in [one["table"] for one in json.loads(get(f"{worker.url}/api/funnel")[1])["tables"]]


async def test_another_workers_next_request_sees_a_write(worker, feedsieve_variables, tmp_path):
    variables = feedsieve_variables | {"PYTHONPATH": str(ROOT)}
    with WorkerProcess(variables, tmp_path / "log", stages=["impressions"]) as other:
        for number in range(10):
            assert await posted(worker, "posts", [post(11), post(12), post(13, quoted_tweet_id=12)]) == {"written": 3}
            assert ids(await posted(other, "feed", bare(11, 12, 13, user_features=CAT))) == [11, 12, 13], number
            await posted(worker, "posts", post(11, text="a cat"))
            assert await call(worker, "DELETE", "posts/12") == (204, None)
            assert ids(await posted(other, "feed", bare(11, 12, 13, user_features=CAT))) == [], number


@pytest.mark.parametrize(
    ("tweet_id", "value", "cause"),
    [(21, b"{", "JSON"), (22, json.dumps(post(99)).encode(), "tweet_id: it is 99, but the message's key is 22")],
)
async def test_an_edit_that_is_a_dead_letter_takes_the_old_version_away(client, session, tweet_id, value, cause):
    for one in (post(tweet_id), repost(tweet_id + 10, tweet_id)):
        await client.send_post(one)
    await until_feed(client, [tweet_id + 10], tweet_id + 10)
    await session.publisher.send("posts", b"%d" % tweet_id, value)
    await until_feed(client, [], tweet_id + 10, tweet_id)
    letters = [session.codec.decode("dead_letter", one.value) for one in await records(session, "dead-letters")]
    (letter,) = [one for one in letters if one["key"] == b"%d" % tweet_id]
    assert (letter["stage"], letter["kind"]) == ("posts", "bad_input") and cause in letter["error"]
    await client.send_post(post(tweet_id))
    await until_feed(client, [tweet_id], tweet_id)


async def test_a_lost_table_is_rebuilt_from_what_the_topic_still_has(client, session, tables, feedsieve_settings):
    await client.send_post(post(41))
    await until_feed(client, [41], 41)
    admin = AdminClient({"bootstrap.servers": feedsieve_settings.kafka.bootstrap_servers})
    whole_log = [TopicPartition(full_name(feedsieve_settings, "posts"), number, -1) for number in range(2)]
    for deleting in admin.delete_records(whole_log).values():
        deleting.result(30)
    await client.send_post(post(42))
    await client.delete_post(43)
    await until_feed(client, [41, 42], 41, 42, post(43))
    await tables.redis.one("DEL", *await tables.redis.one("KEYS", f"{tables.redis.prefix}*post*"))
    feed = await client.request(bare(41, 42, post(43)))
    assert ids(feed) == [42] or feed["degraded"] == ["core_data_hydration"]
    await until_feed(client, [42], 41, 42, post(43))


async def test_import_fills_the_table_from_captures(client, feedsieve_variables, tmp_path):
    def send(*events, more=()):
        (path := tmp_path / "capture.jsonl").write_text("\n".join(map(json.dumps, bluesky.capture(*events))))
        result = cli("import", path, "--send-posts", *more, variables=feedsieve_variables)
        return result.returncode, result.stdout, result.stderr

    one, cat, gone = (bluesky.uri(key) for key in ("one", "cat", "gone"))
    written = (bluesky.commit(key, bluesky.record(key)) for key in ("one", "cat", "gone"))
    assert send(*written) == (0, "", "Posts sent: 3. Deleted: 0.\n")
    reposts = (bluesky.repost(key, target) for key, target in enumerate((one, cat, gone)))
    assert send(*reposts, bluesky.commit("gone")) == (0, "", "Posts sent: 3. Deleted: 1.\n")
    asked = [{"tweet_id": bluesky.uri(key, bluesky.BOB, "repost")} for key in range(3)]
    await until_feed(client, [asked[0]["tweet_id"]], *asked, user_features=CAT, requested_at_ms=bluesky.TIME_MS)
    status, _, error = send(more=["--user-id", "1"])
    assert status == 2 and "Stored posts are for every viewer" in error


async def test_import_sends_a_shared_list_to_the_labels_table(client, feedsieve_variables, tmp_path):
    members = {"list": {"uri": (uri := bluesky.uri("trolls"))}, "items": [{"subject": {"did": "did:plc:troll"}}]}
    (path := tmp_path / "list.json").write_text(json.dumps(members))
    result = cli("import", "--labels", path, "--send-labels", variables=feedsieve_variables)
    assert (result.returncode, result.stdout, result.stderr) == (0, "", "Labels sent: 1.\n")
    subscriber = {"label_choices": {f"list:{uri}": "hide"}}
    await until_feed(client, [51], post(51), post(52, author_id="did:plc:troll"), user_features=subscriber)


def test_the_topic_keeps_a_tombstone_as_long_as_a_post(feedsieve_settings):
    config, week = spec_of(feedsieve_settings, "posts").config, str(7 * 86_400_000)
    assert [config[name] for name in ("cleanup.policy", "retention.ms", "delete.retention.ms")] == [
        "compact,delete",
        week,
        week,
    ]
