"""Decisions, checks and a feed's later fields, on a worker whose scorer is the test."""

import asyncio

import pytest

from feedsieve.config import load_settings
from tests.e2e.topics import records, wait_for
from tests.support import ids, post, request
from tests.web import call, metric, posted

pytestmark = pytest.mark.usefixtures("worker")

WARNING_RULES = {"rules": [{"name": name, "words": ["post"], "action": "warn"} for name in ("One", "Two")]}


@pytest.fixture(scope="module")
def worker_variables():
    switches = dict.fromkeys((f"FEEDSIEVE_{name}_ENABLED" for name in ("API", "DECISIONS", "RELATIONS")), "true")
    return {"FEEDSIEVE_SCORER": "external", "FEEDSIEVE_PROFILES_SHORT_SHARE": "1", **switches}


async def score(session, body, scores):
    (message,) = await wait_for(session, "scoring", body["request_id"])
    scored = session.codec.encode("scored", {"request": message, "scores": scores})
    await session.publisher.send("scored", body["request_id"].encode(), scored)


async def test_a_decision_holds_what_every_stage_did(client, session, viewer, feedsieve_variables):
    body = request(1, 2, post(3, labels=["spam"]), user_id=viewer, user_features={"blocked_user_ids": [102]})
    await client.send(body)
    await score(session, body, [1.0, 2.0])
    (decision,) = await wait_for(session, "decisions", body["request_id"])
    assert [tuple(one.values()) for one in decision["posts"]] == [
        (1, 101, "served", None, None, 1),
        (2, 102, "removed", "author_socialgraph", "blocked", None),
        (3, 103, "removed", "vf", "label:spam", None),
    ]
    assert (decision["profile"], decision["settings"]) == ("short", load_settings(environ=feedsieve_variables).digest)


@pytest.mark.parametrize(("features", "warnings"), [({}, []), (WARNING_RULES, ["One", "Two"])])
async def test_an_answer_over_http_has_every_field_and_the_topic_has_not(
    worker, session, viewer, feedsieve_variables, features, warnings
):
    body = request(1, user_id=viewer, user_features=features)
    feed, _ = await asyncio.gather(posted(worker, "feed", body), score(session, body, [1.0]))
    assert (feed["profile"], feed["settings"]) == ("short", load_settings(environ=feedsieve_variables).digest)
    assert (ids(feed), feed["cursor"], feed["posts"][0]["warnings"]) == ([1], None, warnings)
    assert "settings" not in (await wait_for(session, "feeds", body["request_id"]))[0]


async def test_a_check_sees_the_last_write_needs_no_scorer_and_records_nothing(worker, session, viewer):
    await posted(worker, "relations", {"user_id": viewer, "kind": "blocks", "target": "7"})
    await posted(worker, "labels", {"target": "post", "target_id": viewer, "label": "gore"})
    body = request(post(4, in_reply_to_user_id=7), post(viewer, in_network=True), 5, user_id=viewer)
    feeds = metric(worker, "feedsieve_feeds_total")
    assert await posted(worker, "check", body) == {
        "posts": [
            {"tweet_id": "4", "action": "hide", "causes": [{"cause": "blocked", "on": "parent", "action": "hide"}]},
            {
                "tweet_id": str(viewer),
                "action": "warn",
                "causes": [{"cause": "label:gore", "on": "post", "action": "warn"}],
            },
            {"tweet_id": "5", "action": "show", "causes": []},
        ],
        "degraded": [],
    }
    assert (await call(worker, "POST", "check", body | {"profile": "none"}))[0] == 400
    for topic in ("candidates", "scoring", "feeds", "decisions", "traces", "dead-letters"):
        assert await records(session, topic, body["request_id"]) == []
    assert metric(worker, "feedsieve_feeds_total") == feeds
