import json
import subprocess

import pytest

from feedsieve.sandbox import WorkerProcess
from feedsieve.schemas.wire.json_records import record_from_json
from feedsieve.streams.timing import now_ms
from tests.e2e.topics import records, wait_for
from tests.support import HOUR, ROOT, cli, ids, json_lines, post, request
from tests.web import metric

pytestmark = pytest.mark.usefixtures("worker")


@pytest.fixture
def letters(feedsieve_variables):
    def run(*arguments):
        result = cli("dead-letters", *arguments, variables=feedsieve_variables)
        assert result.returncode == 0, result.stderr
        return result.stdout

    return run


def fresh(*posts, **fields):
    return request(*({**one, "created_at_ms": now_ms()} for one in posts), requested_at_ms=now_ms(), **fields)


async def test_a_failing_filter_degrades_the_feed_and_leaves_a_letter(client, session, worker):
    body = request(post(1, text="boom secret-words"), 2, 2, user_features={"muted_keywords": ["hidden-mute"]})
    traceparent = f"00-{'a' * 32}-{'b' * 16}-01"
    feed = await client.request(body, traceparent=traceparent)
    assert (ids(feed), feed["degraded"]) == ([1, 2], ["explodes"])

    (letter,) = await wait_for(session, "dead-letters", body["request_id"])
    (source,) = await records(session, "candidates", body["request_id"])
    assert (letter["kind"], letter["stage"], letter["filter"]) == ("filter_failed", "pre-scoring", "explodes")
    assert (letter["topic"], letter["partition"], letter["offset"]) == (source.topic, source.partition, source.offset)
    assert letter["original"] == source.value
    assert "KeyError" in letter["error"]
    assert metric(worker, "feedsieve_filter_failures_total", filter="explodes") >= 1

    lines = [line for line in json_lines(worker.output()) if line.get("request_id") == body["request_id"]]
    assert [line["filter"] for line in lines if line["level"] == "error"] == ["explodes"]
    (error,) = (line for line in lines if line["level"] == "error")
    assert (error["source"], error["traceparent"]) == (
        f"{source.topic}-{source.partition}-{source.offset}",
        traceparent,
    )
    counts = next(line for line in lines if line["level"] == "debug")
    assert (counts["stage"], counts["kept"], counts["removed"]) == ("pre-scoring", 2, {"drop_duplicates": 1})
    assert "secret-words" not in worker.output()
    assert "hidden-mute" not in worker.output()


@pytest.mark.parametrize(
    ("topic", "value", "error"),
    [
        ("candidates", b"\x07garbage", "is not JSON, single-object Avro"),
        ("candidates", None, "has no value"),
        ("candidates", b'{"request_id": "x", "user', "cut-off JSON"),
        ("candidates", b"\xc3\x01" + bytes(20), "unknown schema"),
        ("scoring", b"{}", "request_id is required"),
        ("scored", b"\x07", "is not JSON"),
        ("visible", b"\x07", "is not JSON"),
    ],
)
async def test_an_unreadable_message_is_a_letter_and_its_partition_moves_on(client, session, topic, value, error):
    body = request(1)
    await session.publisher.send(topic, body["request_id"].encode(), value)
    (letter,) = await wait_for(session, "dead-letters", body["request_id"])
    assert (letter["kind"], letter["original"]) == ("bad_input", value)
    assert error in letter["error"]
    assert ids(await client.request(body)) == [1]


async def test_a_mistyped_request_with_no_key_is_found_by_its_id(session, letters, feedsieve_variables):
    text = json.dumps({"candidates": [post(1, text='"request_id": "other"')], "request_id": "typo", "user": 7})
    await session.publisher.send("candidates", b"", text.encode())
    await wait_for(session, "dead-letters", "typo")
    assert "did you mean 'user_id'?" in letters("list", "typo")
    assert "became a dead letter" in cli("why", "typo", 1, variables=feedsieve_variables).stdout


@pytest.mark.parametrize("topic", ["impressions", "labels", "viewers", "traces"])
async def test_the_table_agents_also_make_letters(session, letters, topic):
    await session.publisher.send(topic, b"7", b"{not json")
    (source,) = await records(session, topic, "7")
    await wait_for(session, "dead-letters", f"{source.topic}-{source.partition}-{source.offset}")
    assert [one["stage"] for one in json_lines(letters("list", "--stage", topic, "--json"))] == [topic]


async def test_a_message_at_the_size_limit_passes_and_fits_in_its_letter(session, feedsieve_settings):
    limit = feedsieve_settings.limits.message_bytes

    def encoded(size):
        posts = [post(1, text="boom", payload=bytes(size))]
        return session.codec.encode("request", record_from_json("request", request(*posts, request_id="largest")))

    message = encoded(2 * (limit - 1000) - len(encoded(limit - 1000)) + 1000)
    assert len(message) == limit
    await session.publisher.send("candidates", b"largest", message)
    await session.publisher.send("candidates", b"too large", message + b" ")
    assert ids((await wait_for(session, "feeds", "largest"))[0]) == [1]
    assert (await wait_for(session, "dead-letters", "largest"))[0]["original"] == message
    (letter,) = await wait_for(session, "dead-letters", "too large")
    assert "limits.message_bytes" in letter["error"]
    assert letter["original"] == message + b" "


@pytest.mark.tier("test-all")
async def test_replay_stops_after_the_last_attempt(session, letters):
    await session.publisher.send("candidates", b"hopeless", b"\x07garbage")
    await wait_for(session, "dead-letters", "hopeless")
    assert "1 would be replayed" in letters("replay", "hopeless", "--dry-run")
    assert len(await records(session, "candidates", "hopeless")) == 1

    for attempt in (2, 3):
        newest = json_lines(letters("list", "hopeless", "--json"))[-1]["id"]
        assert f"as attempt {attempt}" in letters("replay", newest)
        await wait_for(session, "dead-letters", "hopeless", count=attempt)
    listed = json_lines(letters("list", "hopeless", "--json"))
    assert [one["attempt"] for one in listed] == [1, 2, 3]
    assert "it has had 3 attempts" in letters("replay", listed[-1]["id"])
    assert "garbage" in letters("show", listed[0]["id"])
    assert letters("show", listed[0]["id"], "--original") == "\x07garbage"


@pytest.mark.tier("test-all")
async def test_replay_leaves_out_degraded_and_old_requests_unless_told(client, session, letters):
    degraded = fresh(post(1, text="boom"))
    old = request(1, profile="nowhere", requested_at_ms=now_ms() - 2 * HOUR)
    await client.request(degraded)
    await client.send(old)
    await wait_for(session, "dead-letters", old["request_id"])

    output = letters("replay", degraded["request_id"], old["request_id"])
    assert "already got a degraded feed" in output
    assert "over an hour old" in output
    assert "0 replayed, 2 skipped" in output
    assert "1 replayed" in letters("replay", old["request_id"], "--include-old")
    assert "1 replayed" in letters("replay", degraded["request_id"], "--filter", "explodes", "--include-degraded")
    assert [feed["attempt"] for feed in await wait_for(session, "feeds", degraded["request_id"], 2)] == [1, 2]
    assert letters("list", old["request_id"], "--until", "1h") == "No dead letters.\n"
    assert old["request_id"] in letters("list", old["request_id"], "--since", "1h")
    assert letters("list", old["request_id"], "--filter", "explodes") == "No dead letters.\n"


@pytest.mark.tier("test-all")
async def test_a_request_that_failed_in_two_stages_is_replayed_from_the_first(client, letters):
    body = fresh(post(1, text="boom"), profile="twice")
    assert (await client.request(body))["degraded"] == ["explodes", "explodes_later"]
    first, second, _ = letters("replay", body["request_id"], "--include-degraded", "--dry-run").splitlines()
    assert first.endswith("candidates as attempt 2")
    assert second.endswith("an earlier letter covers it")


@pytest.mark.tier("test-all")
async def test_a_header_name_that_is_not_utf8_is_ignored(session, feedsieve_settings):
    kafka = feedsieve_settings.kafka
    target = ["-b", kafka.bootstrap_servers, "-t", f"{kafka.topic_prefix}candidates", "-H", b"\xe9=1"]
    # Many, since the interpreter checks a C call less once the code is warm.
    lines = f"{json.dumps(request(1, request_id='odd header'))}\n" * 30
    subprocess.run(["kcat", "-P", *target], input=lines.encode(), check=True, timeout=30)
    assert [ids(feed) for feed in await wait_for(session, "feeds", "odd header", count=30)] == [[1]] * 30


async def test_a_request_id_cannot_forge_a_log_line(client, worker):
    forged = 'x\n{"level": "info", "message": "forged"}\x1b[2J'
    await client.request(request(post(1, text="boom"), request_id=forged))
    lines = json_lines(worker.output())
    assert any(line.get("request_id") == forged for line in lines)
    assert not any(line["message"] == "forged" for line in lines)


async def test_replay_after_a_fix_gives_the_feed(client, session, letters, worker, feedsieve_variables, tmp_path):
    body = fresh(post(1), profile="added-later")
    await client.send(body)
    await wait_for(session, "dead-letters", body["request_id"])
    config = tmp_path / "fixed.toml"
    config.write_text((ROOT / "tests/e2e/settings.toml").read_text() + "\n[profiles.added-later]\n")
    assert worker.stop() == 0
    with WorkerProcess({**feedsieve_variables, "FEEDSIEVE_CONFIG": str(config)}, tmp_path / "log"):
        letters("replay", body["request_id"])
        (feed,) = await wait_for(session, "feeds", body["request_id"])
    worker.start()
    assert (ids(feed), feed["attempt"]) == ([1], 2)
    assert json.loads(letters("show", body["request_id"], "--json"))["kind"] == "bad_input"
