"""The HTTP API of a worker. Its scorer puts the highest id first."""

import asyncio
import gzip
import json
import subprocess
import sys
import uuid
from pathlib import Path
from urllib.parse import quote

import jsonschema
import pytest
from aiohttp import ClientSession

from feedsieve.config import SettingsError
from feedsieve.schemas.wire.json_records import record_to_json
from feedsieve.schemas.wire.versions import without_later_fields
from feedsieve.streams.http.access import check_api_settings
from feedsieve.streams.pipeline.messages import MAIN_LINE
from tests.e2e.topics import records, wait_for
from tests.support import ROOT, cli, eventually, ids, post, request, settings_with
from tests.web import call, get, metric, posted

TRACEPARENT = "00-" + "a" * 32 + "-" + "b" * 16 + "-01"


@pytest.fixture(scope="module")
def worker_variables():
    return {"FEEDSIEVE_CONFIG": str(ROOT / "tests/e2e/api.toml")}


async def test_a_feed_is_kafkas_and_goes_to_its_topics_too(worker, client, session, viewer):
    body = request(1, post(2, author_id=viewer), post(2**60, payload="p"), user_id=viewer, cursor="")
    feed = await posted(worker, "feed", body, headers={"traceparent": TRACEPARENT})
    assert ids(feed) == [2**60, 1]
    (published,) = await wait_for(session, "feeds", body["request_id"])
    assert feed == record_to_json(await client.request(body))
    assert without_later_fields("feed", feed, 2) == record_to_json(published)
    assert ("traceparent", TRACEPARENT.encode()) in (await records(session, "feeds", body["request_id"]))[0].headers

    _, why = await call(worker, "GET", f"why?request_id={body['request_id']}&tweet_id=2")
    assert why["answer"].startswith("Post 2 was removed by self_tweet")
    assert [(one["tweet_id"], one["filter"]) for one in why["fates"]] == [("2", "self_tweet")]
    assert metric(worker, "feedsieve_api_calls_total", route="feed", status="200") >= 1
    assert metric(worker, "feedsieve_filter_removed_total", filter="self_tweet") >= 2


async def test_it_takes_avro_gzip_and_no_request_id(worker, session):
    body = request(1, 2)
    assert ids(await posted(worker, "feed", session.codec.encode_document("request", body)[0])) == [2, 1]
    del body["request_id"]
    zipped, headers = gzip.compress(json.dumps(body).encode()), {"Content-Encoding": "gzip"}
    feeds = [await posted(worker, "feed", zipped, headers=headers) for _ in range(2)]
    assert [ids(feed) for feed in feeds] == [[2, 1]] * 2
    assert feeds[0]["request_id"] != feeds[1]["request_id"]


async def test_a_failed_filter_degrades_the_feed_and_its_letter_can_be_replayed(worker, session, feedsieve_variables):
    feed = await posted(worker, "feed", request(post(1, text="boom"), request_id=None))
    assert (ids(feed), feed["degraded"]) == ([1], ["explodes"])
    (letter,) = await wait_for(session, "dead-letters", feed["request_id"])
    assert (letter["kind"], letter["filter"], letter["offset"]) == ("filter_failed", "explodes", -1)
    options = "--include-degraded", "--include-old"
    assert (
        "1 replayed"
        in cli("dead-letters", "replay", feed["request_id"], *options, variables=feedsieve_variables).stdout
    )
    assert [one["attempt"] for one in await wait_for(session, "feeds", feed["request_id"], 2)] == [1, 2]


@pytest.mark.parametrize(
    ("fields", "status", "stage", "kind", "error"),
    [
        ({"limit": "many"}, 400, "pre-scoring", "bad_input", "limit: expected a whole number"),
        ({"cursor": "forged"}, 400, "pre-scoring", "bad_input", "cursor: "),
        ({"attributes": {"scores": "raises"}}, 500, "scorer", "stage_failed", "KeyError at plugins.py"),
    ],
)
async def test_a_request_that_fails_is_an_error_and_a_dead_letter(worker, session, fields, status, stage, kind, error):
    body = request(1, **fields)
    answer = await call(worker, "POST", "feed", body)
    assert (answer[0], answer[1]["error"][: len(error)]) == (status, error)
    (letter,) = await wait_for(session, "dead-letters", body["request_id"])
    assert (letter["stage"], letter["kind"], bool(letter["original"])) == (stage, kind, True)


@pytest.mark.parametrize("how", ["waits", "blocks"])
@pytest.mark.tier("test-all")
async def test_a_deadline_ends_a_request_whatever_it_is_doing_and_serves_nothing(worker, session, viewer, how):
    body = request(1, user_id=viewer, attributes={how: 1000})
    assert await call(worker, "POST", "feed?timeout_ms=500", body) == (504, {"error": "the deadline has passed"})
    assert [one["kind"] for one in await wait_for(session, "dead-letters", body["request_id"])] == ["expired"]
    assert ids(await posted(worker, "feed", request(1, user_id=viewer, is_bottom_request=True))) == [1]


@pytest.mark.tier("test-all")
async def test_past_the_bound_feeds_are_refused_at_once_and_writes_go_on(worker):
    async def ask():
        async with session.post("/v1/feed?timeout_ms=2000", json=request(1, attributes={"waits": 1000})) as response:
            return response.status, response.headers.get("Retry-After")

    async with ClientSession(worker.url) as session:
        answers = asyncio.as_completed([asyncio.create_task(ask()) for _ in range(6)])
        assert [await next(answers) for _ in range(2)] == [(503, "1")] * 2
        await posted(worker, "impressions", {"user_id": 1, "tweet_ids": [1]})
        assert [await one for one in answers] == [(504, None)] * 4
    assert ids(await posted(worker, "feed", request(1))) == [1]


async def test_each_stage_that_a_request_reaches_counts_it_once(worker):
    def handled():
        return [metric(worker, "feedsieve_messages_total", stage=stage) for stage in MAIN_LINE]

    before = handled()
    await posted(worker, "feed", request(1))
    assert (await call(worker, "POST", "feed", request(1, attributes={"scores": "raises"})))[0] == 500
    assert (await call(worker, "POST", "feed", b"{"))[0] == 400
    assert [now - then for now, then in zip(handled(), before, strict=True)] == [3, 2, 1, 1]


@pytest.mark.tier("test-all")
async def test_a_caller_goes_before_a_backlog(worker, client):
    backlog = [request(1, attributes={"blocks": 0.03}) for _ in range(80)]
    feeds = metric(worker, "feedsieve_feeds_total")
    await asyncio.gather(*map(client.send, backlog))

    def begun():
        return metric(worker, "feedsieve_messages_total", stage="pre-scoring")

    before = begun()
    for _ in range(2):
        await posted(worker, "feed", request(1))
    assert begun() - before < 50
    await eventually(lambda: metric(worker, "feedsieve_feeds_total") == feeds + 82)


async def test_each_write_is_on_its_topic_and_in_the_very_next_feed(worker, session, viewer):
    async def feed():
        return ids(await posted(worker, "feed", request(1, 2, 3, viewer, user_id=viewer)))

    path = f"viewers/{viewer}"
    assert await posted(worker, "impressions", {"user_id": viewer, "tweet_ids": [1]}) == {"written": 1}
    assert await feed() == [viewer, 3, 2]
    await posted(worker, "labels", [{"target": "post", "target_id": viewer, "label": "deleted"}])
    assert await feed() == [3, 2]
    await posted(worker, "relations", {"user_id": viewer, "kind": "blocks", "target": 102})
    assert await feed() == [3]
    assert await call(worker, "PUT", path, {"muted_user_ids": [103]}) == (204, None)
    assert await feed() == []
    assert await call(worker, "DELETE", path) == (204, None)
    assert await feed() == [3, 2, 1]
    assert (await call(worker, "GET", path))[0] == 404
    keys = {"impressions": viewer, "labels": f"post:{viewer}:deleted", "relations": f"{viewer}:blocks:102"}
    for topic, key in (keys | {"viewers": viewer}).items():
        assert await records(session, topic, str(key))


async def test_a_viewer_comes_back_as_it_was_put(worker):
    path, features = f"viewers/{quote('at://me/%2F ü', safe='')}", {"blocked_user_ids": [str(uuid.uuid4()), "7"]}
    await call(worker, "PUT", path, {"user_features": features})
    assert await call(worker, "GET", path) == (200, {"user_features": features})
    assert ids(await posted(worker, "feed", request(post(1, author_id=7), 2, user_id="at://me/%2F ü"))) == [2]


async def test_an_array_is_applied_in_order_or_refused_whole(worker, viewer):
    block = {"user_id": viewer, "kind": "blocks", "target": 101}
    status, answer = await call(worker, "POST", "relations", [block, block | {"kind": 3}])
    assert (status, answer) == (400, {"error": "[1]: kind: expected a string, found a number"})
    assert await posted(worker, "relations", [block | {"target": 102}, block, block | {"active": False}]) == {
        "written": 3
    }
    assert ids(await posted(worker, "feed", request(1, 2, user_id=viewer))) == [1]


async def test_a_label_that_kafka_could_never_take_refuses_its_array(worker, session, viewer):
    label = {"target": "post", "target_id": viewer, "label": "spam"}
    status, answer = await call(worker, "POST", "labels", [label, label | {"label": "x" * 400_000}])
    assert (status, answer["error"][:27]) == (400, "[1]: the label with its key")
    assert not await records(session, "labels", f"post:{viewer}:spam")
    assert await posted(worker, "labels", label | {"label": "x" * 280_000, "active": False}) == {"written": 1}


async def test_a_long_array_keeps_its_order_and_is_refused_whole(worker, viewer):
    blocks = [{"user_id": viewer, "kind": "blocks", "target": n} for n in range(101, 351)]
    status, answer = await call(worker, "POST", "relations", [*blocks, {}])
    assert (status, answer["error"][:6]) == (400, "[250]:")
    assert ids(await posted(worker, "feed", request(1, 2, 250, user_id=viewer))) == [250, 2, 1]
    assert await posted(worker, "relations", [*blocks, blocks[0] | {"active": False}]) == {"written": 251}
    assert ids(await posted(worker, "feed", request(1, 2, 250, user_id=viewer))) == [1]


@pytest.mark.parametrize(
    ("method", "path", "body", "headers", "status", "error"),
    [
        ("POST", "feed", b"", {}, 400, "the message has no value"),
        ("POST", "feed", b'{"user_id": ', {}, 400, "cut-off JSON at character 11"),
        ("POST", "feed", b"{}", {"Content-Encoding": "gzip"}, 400, "Content-Encoding"),
        ("POST", "feed?timeout_ms=0", {}, {}, 400, "timeout_ms: "),
        ("POST", "labels", b"5", {}, 400, "must be a JSON object or array"),
        ("GET", "why?request_id=a", None, {}, 400, "tweet_id is required"),
        ("GET", "viewers/" + "x" * 513, None, {}, 400, "id: a string id"),
        ("POST", "feed", b" " * 500_001, {}, 413, "limits.message_bytes"),
        ("POST", "feed", gzip.compress(b" " * 10**8), {"Content-Encoding": "gzip"}, 413, "limits.message_bytes"),
        ("POST", "labels", [{}] * 1001, {}, 413, "over the limit of 1,000"),
        ("GET", "feed", None, {}, 405, "takes POST"),
        ("DELETE", "viewers/60/", None, {}, 400, "ends in a slash"),
        ("POST", "feed", gzip.compress(b"{}")[:-4], {"Content-Encoding": "gzip"}, 400, "whole gzip stream"),
        ("POST", "feed", b"{}", {"Content-Encoding": "br"}, 415, "only gzip"),
        ("GET", "../v1", None, {}, 404, "no such route"),
        ("GET", "feeds", None, {}, 404, "no such route"),
        # Each way in which a page in a browser can send something.
        ("POST", "feed", {}, {"Origin": "null"}, 403, "a web page"),
        ("OPTIONS", "feed", None, {"Origin": "http://localhost:3000"}, 403, "a web page"),
        ("GET", "viewers/1", None, {"Sec-Fetch-Site": "same-origin"}, 403, "a web page"),
        ("GET", "viewers/1", None, {"Host": "rebound.example"}, 403, "Host header"),
        ("POST", "labels", b"{}", {"Content-Type": "text/plain"}, 415, "expected application/json"),
    ],
    ids=lambda value: "bytes" if isinstance(value, bytes) else str(value)[:20],
)
async def test_an_error_is_json_that_names_its_cause(worker, method, path, body, headers, status, error):
    answer = await call(worker, method, path, body, headers=headers)
    assert (answer[0], list(answer[1])) == (status, ["error"])
    assert error in answer[1]["error"]


def test_off_loopback_it_needs_a_token():
    check_api_settings(settings_with(api={"enabled": True, "token": "t"}, web={"host": "0.0.0.0"}))
    check_api_settings(settings_with(api={"enabled": True, "port_is_private": True}, web={"host": "0.0.0.0"}))
    for web, error in (({"host": "0.0.0.0"}, r"api\.token: it must be set"), ({"enabled": False}, r"web\.enabled")):
        with pytest.raises(SettingsError, match=error):
            check_api_settings(settings_with(api={"enabled": True}, web=web))


@pytest.mark.tier("test-all")
def test_the_server_keeps_to_its_openapi_document(worker, tmp_path):
    # Not that all which fits is taken, or the reverse: JSON Schema cannot say "a cursor of ours" or "digits".
    checks = (
        "not_a_server_error,status_code_conformance,content_type_conformance,response_headers_conformance,"
        "response_schema_conformance,unsupported_method"
    )
    command = [Path(sys.executable).with_name("schemathesis"), "run", f"{worker.url}/v1/openapi.json"]
    options = ["--checks", checks, "--seed", "1", "--max-examples", "15", "--phases", "examples,fuzzing"]
    (tmp_path / "schemathesis.toml").write_text('[parameters]\n"query.timeout_ms" = 60000\n')
    why = ["--exclude-operation-id", "why"]  # it waits 2 s for each request that it does not know
    result = subprocess.run([*command, *options, *why], cwd=tmp_path, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout
    assert "Tested: 13" in result.stdout


async def test_why_keeps_to_it_too(worker):
    document = json.loads(get(f"{worker.url}/v1/openapi.json")[1])
    schema = document["paths"]["/v1/why"]["get"]["responses"]["200"]["content"]["application/json"]["schema"]
    feed = await posted(worker, "feed", request(1, 1))
    for query in (f"request_id={feed['request_id']}", "request_id=unknown&timeout_ms=500"):
        status, answer = await call(worker, "GET", f"why?{query}&tweet_id=1")
        assert status == 200
        jsonschema.validate(answer, schema)
    assert answer["answer"].startswith("There is no trace")
