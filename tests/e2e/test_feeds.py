import asyncio
import json
from unittest.mock import ANY

import pytest

from feedsieve.sandbox.traffic import make_request
from feedsieve.schemas.wire.json_records import record_from_json
from feedsieve.streams.kafka.headers import LATER_FIELDS
from feedsieve.streams.timing import now_ms
from tests.e2e.topics import records, wait_for
from tests.reference.pipeline import run_all, shown
from tests.support import HOUR, cases, cli, eventually, ids, json_lines, post, request
from tests.web import metric

pytestmark = pytest.mark.usefixtures("worker")


async def test_every_case_comes_through_kafka(client):
    all_cases = cases("feeds.jsonl")
    feeds = await asyncio.gather(*(client.request(case["request"]) for case in all_cases))
    assert [ids(feed) for feed in feeds] == [case["feed"] for case in all_cases]
    assert not any(feed["degraded"] for feed in feeds)


async def test_full_size_requests_equal_the_reference(client):
    requests = [make_request(number, now_ms()) for number in range(6)]
    feeds = await asyncio.gather(*map(client.request, requests))
    assert [shown(feed["posts"]) for feed in feeds] == [shown(run_all(one).posts) for one in requests]


async def test_seen_posts_stay_off_later_pages(client, tables, viewer):
    await client.send_impressions(viewer, [1, 50])
    await eventually(lambda: tables.redis.one("EXISTS", tables.seen.key(viewer)))
    feed = await client.request(request(1, post(2, retweeted_tweet_id=50), 3, user_id=viewer))
    assert ids(feed) == [3]


async def test_served_posts_stay_off_the_next_page_but_come_back_on_a_refresh(client, viewer):
    def page(**fields):
        return request(post(1, retweeted_tweet_id=70), *range(2, 8), user_id=viewer, profile="short", **fields)

    assert ids(await client.request(page())) == [1, 2, 3]
    second = page(is_bottom_request=True)
    second["candidates"].insert(0, post(70, score=9.0))
    assert ids(await client.request(second)) == [4, 5, 6]
    assert ids(await client.request(page())) == [1, 2, 3]


async def test_a_redelivered_request_gets_the_same_feed(client, viewer):
    page = request(*range(1, 8), user_id=viewer, is_bottom_request=True, profile="short")
    first = await client.request(page)
    await client.request(request(*range(1, 8), user_id=viewer, profile="short"))  # a refresh serves them too
    assert ids(first) == [1, 2, 3]
    assert await client.request(page) == first


async def test_json_is_accepted_and_the_record_time_stands_in_for_a_missing_one(session, viewer):
    sent_at = now_ms() - 10 * HOUR
    posts = [post(1, created_at_ms=sent_at - 47 * HOUR, payload="ü"), post(2, created_at_ms=sent_at - 49 * HOUR)]
    body = request(*posts, user_id=str(viewer), requested_at_ms=None)
    await session.publisher.send("candidates", b"another key", json.dumps(body).encode(), timestamp_ms=sent_at)
    (feed,) = await wait_for(session, "feeds", body["request_id"])
    assert [(one["tweet_id"], one["payload"]) for one in feed["posts"]] == [(1, "ü".encode())]


async def test_a_producer_cannot_set_the_progress_field(session):
    progress = {"attempt": 7, "degraded": ["vf"], "funnel": [], "unknown_features": []}
    body = record_from_json("request", request(1, progress=progress))
    await session.publisher.send("candidates", b"k", session.codec.encode("request", body))
    (feed,) = await wait_for(session, "feeds", body["request_id"])
    assert (feed["attempt"], feed["degraded"]) == (1, [])


async def test_traceparent_reaches_the_feed(client, session):
    traceparent, body = f"00-{'a' * 32}-{'b' * 16}-01", request(1)
    await client.request(body, traceparent=traceparent)
    (record,) = await records(session, "feeds", body["request_id"])
    assert dict(record.headers) == {"traceparent": traceparent.encode(), "feedsieve-call": ANY, LATER_FIELDS: ANY}


async def test_metrics_count_each_filter(client, worker, viewer):
    names = ["filter_received_total", "filter_kept_total", "filter_removed_total", "filter_seconds_count"]

    def read():
        return [metric(worker, f"feedsieve_{name}", filter="self_tweet") for name in names] + [
            metric(worker, "feedsieve_empty_feeds_total")
        ]

    before = read()
    await client.request(request(post(1, author_id=viewer), 2, 3, user_id=viewer, seen_ids=[2, 3]))
    await eventually(lambda: [now - then for now, then in zip(read(), before, strict=True)] == [3, 2, 1, 1, 1])


def test_send_wait_gives_what_filter_gives(feedsieve_variables, viewer):
    pages = [request(*range(1, 50), user_id=viewer, is_bottom_request=number > 0) for number in range(3)]
    lines = "\n".join([json.dumps(pages[0]), '{"request_id": 5}', *map(json.dumps, pages[1:])])
    sent = cli("send", "-", "--wait", "--json", variables=feedsieve_variables, stdin=lines)
    filtered = cli("filter", "-", "--json", variables=feedsieve_variables, stdin=lines)
    expected = [{k: v for k, v in feed.items() if k != "removed"} for feed in json_lines(filtered.stdout)]
    assert json_lines(sent.stdout) == expected
    assert [len(feed["posts"]) for feed in expected] == [20, 20, 9]
    assert sent.returncode == 1
    assert "line 2: request_id: expected a string" in sent.stderr


def test_send_wait_reports_a_dead_letter_at_once(feedsieve_variables):
    result = cli("send", "-", "--wait", variables=feedsieve_variables, stdin=json.dumps(request(1, profile="shrot")))
    assert result.returncode == 1
    assert "unknown profile 'shrot'; did you mean 'short'?" in result.stderr


async def test_the_feeds_command_follows_the_topic(client, feedsieve_variables):
    await client.request(request(1))
    result = cli("feeds", "--json", "--from-start", "--count", 1, variables=feedsieve_variables)
    (feed,) = json_lines(result.stdout)
    assert list(feed) == ["request_id", "attempt", "user_id", "posts", "degraded", "funnel"]
