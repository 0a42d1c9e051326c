"""`feedsieve export`, on topics that the tests fill themselves."""

import json
import os
import subprocess
import sys
from datetime import UTC, datetime

import pytest
from aiokafka.record.default_records import _DefaultRecordBatchBuilderPy
from confluent_kafka import TopicPartition
from confluent_kafka.admin import AdminClient

from feedsieve.config import load_settings
from feedsieve.sandbox import InMemoryPipeline
from feedsieve.schemas.catalog import VERSIONS
from feedsieve.schemas.codec import to_json_line
from feedsieve.streams.kafka.session import open_session
from feedsieve.streams.kafka.topics import full_name
from feedsieve.streams.timing import now_ms
from tests.support import HOUR, NOW, ROOT, cli, ids, json_lines, own_topics, post, request
from tests.writers import EVERY_NEW_FIELD, message_in, small


@pytest.fixture
def feedsieve_variables(feedsieve_services, tmp_path):
    """Each test has its own topics, and `candidates` is renamed."""
    (tmp_path / "theirs.avsc").write_text(json.dumps(small()))
    topics = own_topics(partitions=2)
    renamed = {"FEEDSIEVE_KAFKA_TOPICS_CANDIDATES": topics["FEEDSIEVE_KAFKA_TOPIC_PREFIX"] + "ranking"}
    return feedsieve_services.variables() | topics | renamed | {"FEEDSIEVE_SCHEMAS_FOLDER": str(tmp_path)}


@pytest.fixture
def export(feedsieve_variables):
    return lambda *arguments: cli("export", *arguments, variables=feedsieve_variables)


@pytest.fixture
def admin(feedsieve_services):
    return AdminClient({"bootstrap.servers": feedsieve_services.kafka_address})


def feed(request_id, user_id=9, attempt=1, **fields):
    posts = [{"tweet_id": 2**60, "author_id": 7, "score": 1.5, "payload": b"\xff", "warning": None}]
    empty = {"degraded": [], "funnel": []}
    return {"request_id": request_id, "attempt": attempt, "user_id": user_id, "posts": posts, **empty, **fields}


async def test_candidates_in_every_form_come_back_as_requests_with_their_time(session, export, feedsieve_variables):
    sent_at = now_ms() - 60_000
    theirs = {
        "request_id": "theirs",
        "user_id": 9,
        "requested_at_ms": NOW,
        "user_features": {"blocked_user_ids": [102]},
    }
    ours = [request(1, request_id="v1"), EVERY_NEW_FIELD, request({"tweet_id": 5}, request_id="by id")]
    timeless = request(post(4, created_at_ms=sent_at), request_id="json", user_id="007", requested_at_ms=None)
    messages = [
        b"not a request",
        *(session.codec.encode_document("request", one)[0] for one in ours),
        message_in(small(), theirs | {"candidates": [post(2), post(3)]}),
        json.dumps(request(1, country_code="Germany")).encode(),
        json.dumps(timeless).encode(),
    ]
    for message in messages:
        await session.publisher.send("candidates", b"key", message, None, sent_at, 0)

    result = export("candidates", "--since", "10m")
    rows, topic = json_lines(result.stdout), full_name(session.settings, "candidates")
    assert result.returncode == 1
    assert [line.removeprefix(f"feedsieve: {topic}, ") for line in result.stderr.splitlines()] == [
        "partition 0, offset 0: the message is not JSON, single-object Avro or Confluent-framed Avro",
        "partition 0, offset 5: country_code: expected two letters, such as DE",
    ]
    assert [(one["request_id"], one["user_id"], one["requested_at_ms"]) for one in rows] == [
        ("v1", "9", NOW),
        ("golden-2", "did:plc:me", NOW),
        ("by id", "9", NOW),
        ("theirs", "9", NOW),
        ("json", "007", sent_at),
    ]
    assert len({(tuple(one), tuple(one["candidates"][0])) for one in rows}) == 1

    filtered = cli("filter", "-", "--json", stdin=result.stdout)
    assert (filtered.returncode, list(map(ids, json_lines(filtered.stdout)))) == (
        0,
        [[1], [EVERY_NEW_FIELD["candidates"][0]["tweet_id"]], [], [3], [4]],
    )
    assert cli("send", "-", stdin=result.stdout, variables=feedsieve_variables).stderr == "Sent 5 requests.\n"
    assert json_lines(export("candidates", "--since", "10m", "--viewer", 7).stdout) == [rows[-1]] * 2


async def test_feeds_of_a_period_come_once_each_whatever_their_form(session, export, admin):
    now, codec = now_ms(), session.codec
    messages = [
        (3 * HOUR, codec.encode("feed", feed("too old"))),
        *((HOUR, codec.encode_in("feed", feed(f"v{version}"), version)) for version in VERSIONS),
        (0, codec.encode("feed", feed("too new"))),
        (3 * HOUR, codec.encode("feed", feed("too old, and late"))),
        (HOUR, to_json_line(feed("json", "did:plc:me")).encode()),
        (HOUR, to_json_line(feed("v1")).encode()),
        (HOUR, codec.encode("feed", feed("v1", attempt=2))),
        (HOUR, codec.encode("feed", feed("v1", user_id=10))),
    ]
    for age, message in messages:
        await session.publisher.send("feeds", b"key", message, None, now - age, 1)
    groups = admin.list_consumer_groups().result().valid

    result = export("feeds", "--since", datetime.fromtimestamp(now / 1000 - 7200, UTC).isoformat(), "--until", "30m")
    rows = json_lines(result.stdout)
    assert (result.returncode, result.stderr) == (0, "feedsieve: records that came twice and are printed once: 1\n")
    assert [(one["request_id"], one["user_id"], one["attempt"]) for one in rows] == [
        *((f"v{version}", "9", 1) for version in VERSIONS),
        ("json", "did:plc:me", 1),
        ("v1", "9", 2),
        ("v1", "10", 1),
    ]
    assert len({(tuple(one), json.dumps(one["posts"])) for one in rows}) == 1
    assert rows[0]["posts"][0].items() >= {"tweet_id": str(2**60), "payload": None, "payload_base64": "/w=="}.items()
    assert len(admin.list_consumer_groups().result().valid) == len(groups)

    (deleted,) = admin.delete_records([TopicPartition(full_name(session.settings, "feeds"), 1, 2)]).values()
    deleted.result()
    assert "retention has deleted older records" in export("feeds", "--since", "2h").stderr
    recent = export("feeds", "--since", "10m")
    assert (recent.stderr, [one["request_id"] for one in json_lines(recent.stdout)]) == ("", ["too new"])


async def test_decisions_are_printed_once_with_ids_as_strings(feedsieve_variables):
    switched_on = feedsieve_variables | {"FEEDSIEVE_DECISIONS_ENABLED": "true"}
    settings, blocks = load_settings(environ=switched_on), {"blocked_user_ids": [102]}
    decision = (await InMemoryPipeline(settings).process(request(1, 2, user_features=blocks))).decision
    async with open_session(settings) as session:
        for partition in (0, 1):
            await session.publisher.send(
                "decisions", b"key", session.codec.encode("decision", decision), None, None, partition
            )

    result = cli("export", "decisions", "--since", "90s", variables=feedsieve_variables)
    (row,) = json_lines(result.stdout)
    assert (result.returncode, row["user_id"], row["time_ms"]) == (0, "9", NOW)
    assert [list(one.values()) for one in row["posts"]] == [
        ["1", "101", "served", None, None, 1],
        ["2", "102", "removed", "author_socialgraph", "blocked", None],
    ]
    assert "decisions are off in these settings" in result.stderr


@pytest.mark.tier("test-all")
async def test_a_record_that_the_client_cannot_unpack_costs_only_itself(session, export, monkeypatch):
    class NotUtf8(str):
        def encode(self, *_):
            return b"\xff"

    for module in ("producer", "message_accumulator"):  # the compiled builder takes only a plain str
        monkeypatch.setattr(f"aiokafka.producer.{module}.DefaultRecordBatchBuilder", _DefaultRecordBatchBuilderPy)
    for number in range(6):
        value, headers = session.codec.encode("feed", feed(str(number))), [(NotUtf8("x"), b"")] * (number == 3)
        await session.publisher.send("feeds", b"key", value, headers, None, number % 2)

    result = export("feeds", "--since", "1m")
    assert sorted(one["request_id"] for one in json_lines(result.stdout)) == ["0", "1", "2", "4", "5"]
    assert (result.returncode, result.stderr.count("\n")) == (1, 1)
    assert "partition 1, offset 1: its batch is damaged" in result.stderr


@pytest.mark.tier("test-all")
async def test_it_ends_quietly_when_its_reader_has_had_enough(session, feedsieve_variables):
    large = session.codec.encode_document("request", request(*range(1, 1001)))[0]
    for _ in range(5):
        await session.publisher.send("candidates", b"key", large)
    script = f"set -o pipefail; {sys.executable} -m feedsieve.cli export candidates --since 1m | head -c 1"
    result = subprocess.run(
        ["bash", "-c", script], env=os.environ | feedsieve_variables, capture_output=True, cwd=ROOT, timeout=60
    )
    assert (result.returncode, result.stdout, result.stderr) == (141, b"{", b"")


@pytest.mark.tier("test-all")
def test_a_missing_topic_is_named_and_not_created(export, admin, feedsieve_variables):
    prefix = feedsieve_variables["FEEDSIEVE_KAFKA_TOPIC_PREFIX"]
    feeds, decisions = export("feeds", "--since", "1h"), export("decisions", "--since", "1h")
    assert (feeds.returncode, f"the topic {prefix}feeds is missing" in feeds.stderr) == (3, True)
    assert (decisions.returncode, "decisions are off" in decisions.stderr) == (2, True)
    assert not [name for name in admin.list_topics(timeout=30).topics if name.startswith(prefix)]
