"""Ids that are strings, through every table and every way of asking."""

import json
import uuid
from urllib.parse import quote

import pytest
from aiohttp import web
from aiohttp.test_utils import TestServer

from feedsieve.schemas.catalog import our_schema
from feedsieve.schemas.model.ids import id_in_key
from tests.e2e.topics import records, wait_for
from tests.support import cli, eventually, ids, pipeline_with, post, request
from tests.web import get


@pytest.fixture
def me():
    return f"did:web:{uuid.uuid4()}"


def uri(number, me):
    return f"at://{me}/app.bsky.feed.post/{number}"


def posts_for(me, *numbers, **fields):
    candidates = [post(n, author_id=f"{me}:author{n}") | {"tweet_id": uri(n, me)} for n in numbers]
    return request(*candidates, user_id=me, **fields)


async def test_every_table_takes_them_and_an_erasure_clears_them(worker, client, session, tables, me):
    async def served(*numbers):
        return ids(await client.request(posts_for(me, 1, 2, 3, 4, 5, 6))) == [uri(n, me) for n in numbers]

    await client.send_impressions(me, [uri(1, me)])
    await client.put_viewer(
        me, {"blocked_user_ids": [f"{me}:author2"], "rules": [{"name": "r", "post_ids": [uri(3, me)]}]}
    )
    await client.send_label({"target": "post", "target_id": uri(4, me), "label": "spam"})
    await client.send_label({"target": "author", "target_id": f"{me}:author5", "label": "ml:spam"})
    await eventually(lambda: served(6))
    assert ids(await client.request(posts_for(me, 6, 7, is_bottom_request=True))) == [uri(7, me)]

    await session.publisher.send("labels", f"post:{uri(4, me)}:spam".encode(), None)
    await session.publisher.send("labels", f'author:"{me}:author5":ml:spam'.encode(), None)
    await eventually(lambda: served(4, 5, 6))
    assert await tables.redis.one("EXISTS", f"{tables.redis.prefix}viewer:{id_in_key(me)}")
    await client.erase_viewer(me)
    await eventually(lambda: served(1, 2, 3, 4, 5, 6))


async def test_why_and_the_page_give_them_as_they_were_given(worker, client, feedsieve_variables, me):
    body = posts_for(me, 1, 2, 3, user_features={"blocked_user_ids": [f"{me}:author2"]})
    body["candidates"][2]["conversation_id"] = uri(1, me)
    await client.request(body)

    answer = cli("why", body["request_id"], uri(2, me), variables=feedsieve_variables).stdout
    assert answer == f"Post {uri(2, me)} was removed by author_socialgraph: its author, {me}:author2, is blocked.\n"
    view = json.loads(get(f"{worker.url}/api/request?id={quote(body['request_id'])}")[1])
    assert view["user_id"] == me
    assert [fate["tweet_id"] for fate in view["fates"]] == [uri(n, me) for n in (1, 2, 3)]
    assert view["fates"][2]["reason"] == f"post {uri(1, me)} won its conversation"


@pytest.mark.parametrize(("fields", "version"), [({}, 1), ({"cursor": None, "user_id": "12"}, 1), ({"limit": 5}, 2)])
async def test_the_answer_is_in_the_version_that_was_asked(worker, client, session, viewer, fields, version):
    body = request(1, user_id=viewer) | fields
    await client.put_viewer(viewer, {"muted_user_ids": ["a string"], "rules": [{"name": "r", "words": ["tea"]}]})
    await session.publisher.send("candidates", b"", json.dumps(body).encode())
    await wait_for(session, "feeds", body["request_id"])
    for topic, kind in (("scoring", "request"), ("feeds", "feed")):
        (record,) = await records(session, topic, body["request_id"])
        assert record.value[:10] == our_schema(kind, version).header


async def test_both_http_protocols_get_them(me):
    asked = []

    async def answer(call):
        asked.append(body := await call.json())
        if call.path == "/":
            verdicts = {
                one["tweet_id"]: {"action": "drop" if one["author_id"] == "cy" else "allow"} for one in body["posts"]
            }
            return web.json_response({"verdicts": verdicts})
        history = {"posts": 25, "likes": 900, "reposts": 120, "replies": 60}
        counts = {one: history | {"followers": 5 if one.endswith("2") else 500} for one in body["author_ids"]}
        return web.json_response({"authors": counts})

    app = web.Application()
    app.add_routes([web.post("/", answer), web.post("/engagement", answer)])
    async with TestServer(app) as server:
        url = str(server.make_url("/"))
        gate = {"author_gate": {"min_followers": 100, "min_x_score": 40}}
        pipeline = pipeline_with(authors={"source_url": url}, visibility={"service_url": url}, filters=gate)
        body = posts_for(me, 1, 2, 3)
        body["candidates"][2] |= {"in_reply_to_tweet_id": "p/1", "in_reply_to_user_id": "cy"}
        result = await pipeline.process(body)
        await pipeline.close()

    assert (ids(result.feed), result.feed["degraded"]) == ([uri(1, me)], [])
    assert [one["reason"] for one in result.removed] == [
        f"min_followers: author {me}:author2 has 5 followers, under 100",
        "the parent p/1 has the label unspecified, which timeline_home_recommendations drops",
    ]
    assert (asked[0]["author_ids"], asked[1]["user_id"]) == ([f"{me}:author{n}" for n in (1, 2, 3)], me)
