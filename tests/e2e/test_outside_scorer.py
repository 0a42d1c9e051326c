"""The test is the scorer here, so it decides what happens while a request waits."""

import asyncio
import base64
import json
import math

import pytest

from feedsieve.filters.engine.queries import Labels
from feedsieve.streams.kafka.headers import write_headers
from tests.e2e.topics import records, wait_for
from tests.support import eventually, ids, post, request
from tests.web import call, metric, posted

pytestmark = pytest.mark.usefixtures("worker")


@pytest.fixture(scope="module")
def worker_variables():
    switches = {"FEEDSIEVE_API_ENABLED": "true", "FEEDSIEVE_RELATIONS_ENABLED": "true"}
    return {"FEEDSIEVE_SCORER": "external", "FEEDSIEVE_KAFKA_FEEDS_FORMAT": "json", **switches}


async def to_scorer(client, session, body):
    await client.send(body)
    return (await wait_for(session, "scoring", body["request_id"]))[0]


async def answer(session, body, message, scores):
    scored = session.codec.encode("scored", {"request": message, "scores": scores})
    await session.publisher.send("scored", body["request_id"].encode(), scored)


async def feed_of(session, body):
    return (await wait_for(session, "feeds", body["request_id"]))[0]


async def test_the_scorer_sees_survivors_and_decides_the_order(client, session, viewer):
    body = request(1, post(2, author_id=viewer), post(3, payload="features"), 4, user_id=viewer)
    message = await to_scorer(client, session, body)
    survivors = session.codec.scan_request(message, from_producer=False).batch.posts()
    assert [(one.tweet_id, one.payload) for one in survivors] == [(1, None), (3, b"features"), (4, None)]

    await answer(session, body, message, [math.nan, -5.0, 2.0])
    feed = await feed_of(session, body)
    assert [(one["tweet_id"], one["score"]) for one in feed["posts"]] == [(4, 2.0), (3, -5.0), (1, None)]
    (record,) = await records(session, "feeds", body["request_id"])
    assert json.loads(record.value)["posts"][0]["tweet_id"] == "4"


async def test_a_scorer_may_answer_in_json(client, session):
    body = request(1, 2)
    scored = {"request": base64.b64encode(await to_scorer(client, session, body)).decode(), "scores": [None, 1]}
    await session.publisher.send("scored", b"any", json.dumps(scored).encode())
    assert ids(await feed_of(session, body)) == [2, 1]


async def test_a_wrong_count_of_scores_is_a_dead_letter(client, session):
    body = request(1, 2)
    await answer(session, body, await to_scorer(client, session, body), [1.0])
    (letter,) = await wait_for(session, "dead-letters", body["request_id"])
    assert (letter["stage"], letter["error"]) == ("visibility", "scores: the scorer gave 1 for 2 candidates")


async def test_two_pages_in_flight_share_no_post(client, session, viewer):
    pages = [request(*range(1, 8), user_id=viewer, is_bottom_request=True, profile="short") for _ in range(2)]
    waiting = [await to_scorer(client, session, page) for page in pages]
    for page, message in zip(pages, waiting, strict=True):
        await answer(session, page, message, [-float(n) for n in range(7)])
    assert sorted([ids(await feed_of(session, page)) for page in pages]) == [[1, 2, 3], [4, 5, 6]]


async def test_a_post_deleted_while_it_waits_for_the_scorer_stays_out(client, session, tables):
    body = request(801, 802)
    message = await to_scorer(client, session, body)
    await client.send_label({"target": "post", "target_id": 801, "label": "deleted"})
    await eventually(lambda: tables.answer(None, Labels([801], [])))
    await answer(session, body, message, [2.0, 1.0])
    assert ids(await feed_of(session, body)) == [802]


@pytest.mark.parametrize("way", ["http", "client"])
async def test_a_retry_gets_the_ending_of_its_own_message(worker, client, session, viewer, way):
    body = request(1, 2, user_id=viewer)
    key = body["request_id"]

    def ask():
        return asyncio.create_task(posted(worker, "feed", body) if way == "http" else client.request(body))

    given_up = ask()
    (first,) = await wait_for(session, "scoring", key)
    given_up.cancel()
    assert session.codec.scan_request(first, from_producer=False).version == 1
    await posted(worker, "relations", {"user_id": viewer, "kind": "blocks", "target": 101})
    retry = ask()
    _, second = await wait_for(session, "scoring", key, 2)

    # Meanwhile come the first try's feed, a letter of it, another HTTP call's 504 and a replay's feed.
    await answer(session, body, first, [2.0, 1.0])
    await answer(session, body, first, [1.0])
    assert (await call(worker, "POST", "feed?timeout_ms=1000", body))[0] == 504
    replay = session.codec.encode_document("request", body | {"candidates": [post(3)]})[0]
    await session.publisher.send("candidates", key.encode(), replay, write_headers(2, None))
    await answer(session, body, (await wait_for(session, "scoring", key, 4))[3], [1.0])
    assert list(map(ids, await wait_for(session, "feeds", key, 2))) == [[1, 2], [3]]
    await wait_for(session, "dead-letters", key, 2)

    await answer(session, body, second, [1.0])
    assert ids(await retry) == [2]


async def test_an_unanswered_request_shows_in_a_metric(client, session, worker):
    await to_scorer(client, session, request(1))
    await eventually(lambda: metric(worker, "feedsieve_unscored_requests") == 1)


async def test_repeated_answers_do_not_hide_a_later_backlog(client, session, worker):
    body = request(1)
    message = await to_scorer(client, session, body)
    for _ in range(4):
        await answer(session, body, message, [1.0])
    await eventually(lambda: metric(worker, "feedsieve_unscored_requests") < 0)


async def test_a_page_is_full_and_scrolls_whatever_the_scorer_puts_first(client, session, viewer):
    body = request(*(post(n, labels=["spam"] * (n > 25)) for n in range(1, 201)), user_id=viewer, cursor="")
    for expected in (range(25, 5, -1), range(5, 0, -1)):
        message = await to_scorer(client, session, body)
        scores = session.codec.scan_request(message, from_producer=False).batch.tweet_id.tolist()
        await answer(session, body, message, scores)
        feed = await feed_of(session, body)
        assert ids(feed) == list(expected)
        body |= {"request_id": body["request_id"] + "+", "cursor": feed["cursor"]}
    assert feed["cursor"] is None


async def test_a_feed_in_json_has_only_the_fields_of_the_version_that_was_asked(client, session):
    for body, has_cursor in ((request(1), False), (request(1, limit=5), True)):
        await answer(session, body, await to_scorer(client, session, body), [1.0])
        await feed_of(session, body)
        (record,) = await records(session, "feeds", body["request_id"])
        assert ("cursor" in json.loads(record.value)) == has_cursor
