import asyncio
import itertools

import pytest
from aiohttp import web

from examples import visibility_service
from feedsieve.config import SettingsError
from tests.reference.pipeline import shown
from tests.support import EXAMPLES, ids, pipeline_with, post, request, settings_with
from tests.web import serving


def label(target_id, name, target="post", **fields):
    return {"target": target, "target_id": target_id, "label": name, **fields}


def test_a_post_answers_for_the_posts_it_shows(feedsieve_pipeline):
    for event in (label(90, "gore"), label(91, "possible_spam"), label(7, "author_suspended", "author")):
        feedsieve_pipeline.add_label(event)
    shows = [
        {"retweeted_tweet_id": 90},
        {"retweeted_tweet_id": 91},
        {"quoted_tweet_id": 91},
        {"in_reply_to_tweet_id": 90},
        {"ancestors": [80, 91]},
        {"retweeted_tweet_id": 92, "retweeted_user_id": 7},
    ]
    result = feedsieve_pipeline.run(request(*(post(n, in_network=True, **one) for n, one in enumerate(shows, 1))))
    assert shown(result.feed["posts"]) == [(1, "gore"), (2, None)]
    assert result.removed[-1]["reason"] == (
        "the author of the original 92 has the label author_suspended, which timeline_home drops"
    )


def test_the_order_of_label_events_never_matters():
    events = [
        label(1, "spam", event_time_ms=1),
        label(1, "spam", event_time_ms=2, active=False),
        label(2, "spam", event_time_ms=5),
        label(2, "spam", event_time_ms=5, active=False),
    ]
    for order in itertools.permutations(events):
        pipeline = pipeline_with()
        for event in order * 2:
            pipeline.add_label(event)
        assert ids(pipeline.run(request(1, 2)).feed) == [1]


def test_the_example_policy_replaces_the_default():
    pipeline = pipeline_with(visibility={"policy": str(EXAMPLES / "policy.toml")})
    posts = [post(n, labels=[name]) for n, name in enumerate(["satire", "spam", "deleted", "nsfw"], 1)]
    assert shown(pipeline.run(request(*posts)).feed["posts"]) == [(1, "satire"), (2, None)]


@pytest.mark.parametrize(
    ("text", "error"),
    [
        ('unknown = "allow"\n[labels]\nspam = "dorp"', "labels.spam: 'dorp' is not"),
        ('unknown = "allow"\n[labels.x]\ntimeline_hom = "drop"', "did you mean 'timeline_home'"),
        ('unknown = "allow"\n[labels.x]\ntimeline_home = "drop"', "timeline_home_recommendations: Field required"),
        ('unknown = "allow"\n[lables]', "did you mean 'labels'"),
        ('version = 2\nunknown = "allow"\n[labels]', "version"),
        ("[labels", "not valid TOML"),
    ],
)
def test_a_wrong_policy_is_found_at_start(tmp_path, text, error):
    (tmp_path / "policy.toml").write_text(text)
    with pytest.raises(SettingsError, match=error):
        settings_with(visibility={"policy": str(tmp_path / "policy.toml")})


async def through_service(handler, body, timeout_seconds=10, **vf):
    async with serving(handler) as url:
        pipeline = pipeline_with(
            visibility={"service_url": url, "timeout_seconds": timeout_seconds}, filters={"vf": vf}
        )
        pipeline.add_label(label(1, "deleted"))
        result = await pipeline.process(body)
        await pipeline.close()
    return result


async def test_the_example_service_takes_the_place_of_table_and_policy():
    calls = []

    async def recording(call):
        calls.append(await call.json())
        return await visibility_service.judge(call)

    posts = [
        post(1, labels=["spam"]),
        post(2, labels=["graphic"], in_network=True),
        post(3, labels=["graphic"]),
        post(4, in_network=True, quoted_tweet_id=90, quoted_user_id=666),
        post(5, visibility_reason={"kind": "upstream"}),
    ]
    result = await through_service(recording, request(*posts, country_code="DE"))
    assert (shown(result.feed["posts"]), result.feed["degraded"]) == ([(1, None), (2, "graphic")], [])
    assert {call["level"]: [one["tweet_id"] for one in call["posts"]] for call in calls} == {
        "timeline_home": ["2", "4"],
        "timeline_home_recommendations": ["1", "3", "90", "5"],
    }
    assert len(calls) == 2
    assert (calls[0]["user_id"], calls[0]["country_code"], calls[0]["sensitive_media"]) == ("9", "DE", "warn")


async def hangs(_):
    await asyncio.sleep(60)


def answers(status=200, text="{}"):
    async def handler(_):
        return web.Response(status=status, text=text)

    return handler


@pytest.mark.parametrize("handler", [hangs, answers(429), answers(500), answers(text="<html>"), answers()])
@pytest.mark.parametrize(("choice", "feed"), [("drop_out_of_network", [1]), ("drop", []), ("keep", [1, 2])])
async def test_a_failed_call_follows_on_lookup_error(handler, choice, feed):
    body = request(post(1, in_network=True), 2, post(3, in_network=True, labels=["spam"]))
    result = await through_service(handler, body, timeout_seconds=0.1, on_lookup_error=choice)
    assert (ids(result.feed), result.feed["degraded"]) == (feed, ["vf"])


async def test_only_the_posts_left_unanswered_follow_on_lookup_error():
    handler = answers(text='{"verdicts": {"1": {"action": "allow"}, "2": {"action": "maybe"}}}')
    result = await through_service(handler, request(1, 2, 3))
    assert ids(result.feed) == [1]
    assert "no verdict on 2 of 3 posts" in result.errors["vf"]
