"""`feedsieve compare --live`, after a worker has served some pages and then stopped."""

import asyncio
import json
import secrets

import pytest
import redis
from confluent_kafka import TopicPartition
from confluent_kafka.admin import AdminClient, OffsetSpec

from feedsieve.config import load_settings
from feedsieve.sandbox import WorkerProcess
from feedsieve.streams.client import Client
from feedsieve.streams.timing import now_ms
from tests.support import ROOT, cli, eventually, ids, json_lines, own_topics, post, request

BASE = """
viewers.enabled = true
relations.enabled = true
posts.enabled = true
tables.max_lag_seconds = 1
selection.feed_size = 2
"""
SHORT = "profiles.short.selection.feed_size = 1\n"
CATS = 'filters.feed_rules.rules = [{name = "cats", words = ["cat"]}]\n'
GATE = 'authors.source_class = "examples.author_source:DictSource"\nfilters.author_gate.blocked_countries = ["AQ"]\n'
# What docs/operating/security.md gives.
READER_RULES = ("+get", "+mget", "+getrange", "+hgetall")


def fresh(number, **fields):
    return post(number, created_at_ms=now_ms(), **fields)


async def serve_pages(settings):
    """Returns the pages that were really served, by request id."""
    pages, posts = {}, [fresh(1, text="a cat"), *map(fresh, range(2, 8))]

    async def ask(name, user_id, candidates=posts, **fields):
        feed = await client.request(
            request(*candidates, request_id=name, user_id=user_id, requested_at_ms=None, **fields)
        )
        assert feed["degraded"] == []
        pages[name] = ids(feed)
        return feed.get("cursor")

    async def is_applied(key, count=1):
        await eventually(lambda: len(stored.keys(f"{settings.kafka.topic_prefix}v1:{key}")) == count)

    async with Client(settings) as client:
        with redis.Redis.from_url(settings.redis.url.get_secret_value()) as stored:
            for one in posts:
                await client.send_post(one)
            await client.send_impressions(1, [3])
            await client.send_label({"target": "post", "target_id": 4, "label": "spam"})
            await client.put_viewer(3, {"blocked_user_ids": [102]})
            await client.send_relation({"user_id": 3, "kind": "mutes", "target": "103"})
            await is_applied("post:*", len(posts))
            for key in ("seen:1", "labels:post:4", "viewer:3", "related:{3}"):
                await is_applied(key)

            await ask("top", 1, is_bottom_request=True)
            await ask("bottom", 1, is_bottom_request=True)
            await ask("scroll 2", 2, cursor=await ask("scroll 1", 2, cursor=""))
            await ask("by id", 3, [{"tweet_id": one["tweet_id"], "score": one["score"]} for one in posts])
            await ask("short", 4, profile="short")
            # As an app does, it then reports what it has shown.
            await client.send_impressions(1, pages["top"] + pages["bottom"])
            await client.send_impressions(2, pages["scroll 1"] + pages["scroll 2"])
            await is_applied("seen:2")
    return pages


@pytest.fixture(scope="module")
def variables(feedsieve_services):
    return feedsieve_services.variables() | own_topics(partitions=2)


@pytest.fixture(scope="module")
def pages(variables, tmp_path_factory):
    (config := tmp_path_factory.mktemp("live") / "settings.toml").write_text(BASE + SHORT)
    with WorkerProcess(variables | {"FEEDSIEVE_CONFIG": str(config)}, config.with_name("log")):
        return asyncio.run(serve_pages(load_settings(config, environ=variables)))


@pytest.fixture
def compare(variables, pages, tmp_path):
    def run(a, b, *options, **changed):
        for name, text in (("a", a), ("b", b)):
            (tmp_path / name).write_text(BASE + text)
        configs = "--config", tmp_path / "a", "--config", tmp_path / "b"
        environment = variables | {"PYTHONPATH": str(ROOT)} | changed
        return cli("compare", "--live", "--since", "10m", *configs, *options, variables=environment)

    return run


@pytest.fixture
def stored(feedsieve_services):
    with redis.Redis.from_url(feedsieve_services.redis_url) as connection:
        yield connection


def everything(variables, stored):
    """All that Redis and Kafka hold under this module's prefix, and the groups that are not another module's."""
    prefix = variables["FEEDSIEVE_KAFKA_TOPIC_PREFIX"]
    admin = AdminClient({"bootstrap.servers": variables["FEEDSIEVE_KAFKA_BOOTSTRAP_SERVERS"]})
    topics = [one for one in admin.list_topics(timeout=30).topics.values() if one.topic.startswith(prefix)]
    ends = admin.list_offsets(
        {TopicPartition(one.topic, n): OffsetSpec.latest() for one in topics for n in one.partitions}
    )
    groups = [one.group_id for one in admin.list_consumer_groups().result().valid]
    return (
        {key: stored.dump(key) for key in stored.keys(f"{prefix}*")},
        {(one.topic, one.partition): found.result().offset for one, found in ends.items()},
        {name for name in groups if name.startswith(prefix) or not name.startswith("test-")},
    )


def test_a_replay_gives_the_real_pages_and_the_change_and_writes_nothing(compare, pages, variables, stored):
    before = everything(variables, stored)
    assert all(before)
    result = compare(SHORT, SHORT + CATS + GATE, "--json", "--by", "request")
    assert (result.returncode, result.stderr) == (0, "")
    assert everything(variables, stored) == before

    lines = {one["request_id"]: one for one in json_lines(result.stdout)}
    assert {name: list(map(int, one["a_tweet_ids"])) for name, one in lines.items()} == pages
    assert pages == {
        "top": [1, 2],
        "bottom": [5, 6],
        "scroll 1": [1, 2],
        "scroll 2": [3, 5],
        "by id": [1, 5],
        "short": [1],
    }
    assert {(one["change"], one["cause"], *one["tweet_ids"]) for one in lines["top"]["causes"]} == {
        ("removed", "rule:cats", "1"),
        ("removed", "author_gate", "2"),
        ("served", "feed_size", "5", "6"),
    }
    assert lines["scroll 1"]["b_tweet_ids"] == ["3", "5"]


def test_a_user_who_may_only_read_gets_the_report_and_what_is_left_out(compare, feedsieve_services, stored, variables):
    name, keys = f"reader-{secrets.token_hex(4)}", f"~{variables['FEEDSIEVE_KAFKA_TOPIC_PREFIX']}*"
    stored.execute_command("ACL", "SETUSER", name, "on", ">password", keys, *READER_RULES)
    try:
        url = feedsieve_services.redis_url.replace("://", f"://{name}:password@")
        result = compare(SHORT, CATS + GATE, "--json", FEEDSIEVE_REDIS_URL=url)
    finally:
        stored.acl_deluser(name)
    report = json.loads(result.stdout)
    assert (result.returncode, report["notes"], report["period"]["held"]) == (1, [], 6)
    assert (report["compared"], report["changed"]["viewers"]) == ({"requests": 5, "viewers": 3}, 3)
    (cats,) = (one for one in report["causes"] if (one["change"], one["cause"]) == ("removed", "rule:cats"))
    assert (cats["posts"], cats["requests"], cats["viewers"]) == (3, 3, 3)
    (left_out,) = report["left_out"]
    assert (left_out["requests"], left_out["example"]) == (1, "request short")
    assert left_out["reason"].startswith("under B it fails: profile: unknown profile")


@pytest.mark.tier("test-all")
def test_only_the_newest_requests_are_replayed(compare):
    shown = compare(SHORT, SHORT, "--max-requests", 2).stdout
    assert "0 of 2 feeds change" in shown
    assert "the period holds about 6 requests, of which the newest 2 were read" in shown


@pytest.mark.tier("test-all")
def test_what_differs_between_two_runs_is_not_put_down_to_the_settings(compare):
    varying = SHORT + 'filters.varies.path = "tests.plugins:KeepsOneInTurn"\nfilters.varies.after = "age"\n'
    report = json.loads(compare(varying, SHORT, "--json").stdout)
    assert (report["compared"]["requests"], report["causes"]) == (0, [])
    assert [one["reason"].partition(":")[0] for one in report["left_out"]] == ["two runs under A differ"]


@pytest.mark.tier("test-all")
def test_a_table_that_is_empty_or_behind_gives_no_figures(compare, variables):
    lost = compare(SHORT, SHORT + CATS, FEEDSIEVE_REDIS_KEY_PREFIX=f"test-{secrets.token_hex(4)}.")
    assert (lost.returncode, "No request could be compared." in lost.stdout) == (1, True)
    assert "the labels table lacks rows" in lost.stdout or "the posts table lacks rows" in lost.stdout

    async def label_with_no_worker():
        async with Client(load_settings(environ=variables)) as client:
            await client.send_label({"target": "post", "target_id": 1, "label": "spam"})

    asyncio.run(label_with_no_worker())  # so this test comes last
    behind = compare(SHORT, SHORT + CATS)
    assert (behind.returncode, "No request could be compared." in behind.stdout) == (1, True)
    assert "Note: the labels table is over 1 s behind its topic." in behind.stdout
