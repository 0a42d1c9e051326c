"""A viewer's own choices, by what they would see: labels, lists, being restricted, and their own posts."""

import pytest
from aiohttp import web

from feedsieve.config.policy import HOME, RECOMMENDATIONS, Policy
from feedsieve.schemas import BadInputError
from feedsieve.schemas.catalog import our_schema
from tests.deciding import Line
from tests.reference.pipeline import shown
from tests.support import ids, pipeline_with, post, request
from tests.unit.test_outages import NO_BLOCKS, VIEWER, break_tables
from tests.web import serving

NSFW, FRIENDS = post(1, labels=["nsfw"], in_network=True), {"followed_user_ids": [101, 102]}
EITHER_HOPS = pytest.mark.parametrize("hops", ["topics", "memory"])


@EITHER_HOPS
@pytest.mark.parametrize(("given", "stored"), [(True, None), (True, False), (None, True), (False, True)])
def test_restricted_holds_if_either_says_so(given, stored, hops):
    pipeline = pipeline_with(viewers={"enabled": True}, worker={"hops": hops})
    pipeline.put_viewer(9, {"restricted": stored, "label_choices": {"nsfw": "show"}})
    feed = pipeline.run(request(NSFW, 2, user_features={"restricted": given, "sensitive_media": "show"})).feed
    assert (ids(feed), feed["degraded"]) == ([2], [])


@EITHER_HOPS
@pytest.mark.parametrize("on_error", ["drop", "keep"])
def test_restricted_holds_with_a_row_that_cannot_be_read(monkeypatch, hops, on_error):
    break_tables(monkeypatch, VIEWER)
    pipeline = pipeline_with(viewers={"enabled": True}, worker={"hops": hops}, filters={"vf": {"on_error": on_error}})
    features = NO_BLOCKS | FRIENDS | {"restricted": False, "sensitive_media": "show", "label_choices": {"nsfw": "show"}}
    feed = pipeline.run(request(NSFW, 2, user_features=features)).feed
    assert (ids(feed), "vf" in feed["degraded"]) == ([2], True)


async def test_stored_choices_hold_for_a_request_in_version_1_which_stays_in_it():
    line = Line(viewers={"enabled": True})
    rule = {"name": "Loud", "any_tags": ["is:quote"], "action": "warn"}
    line.put_viewer(9, {"label_choices": {"list:trolls": "hide", "nsfw": "show"}, "rules": [rule]})
    line.store("labels", {"target": "author", "target_id": 102, "label": "list:trolls"})
    body = request(NSFW, 2, post(3, quoted_user_id=102), post(4, quoted_tweet_id=50))
    assert shown((await line.run(body)).feed["posts"]) == [(1, None), (4, "Loud")]
    assert (await line.through(["pre-scoring"], line.message(body)))[0].value.startswith(our_schema("request").header)


def test_following_a_reposter_does_not_spare_a_listed_stranger():
    pipeline = pipeline_with()
    for author in (102, 55):
        pipeline.add_label({"target": "author", "target_id": author, "label": "list:trolls"})
    reposts = [post(n, author_id=101, retweeted_tweet_id=50 + n, retweeted_user_id=to) for n, to in ((1, 55), (2, 102))]
    result = pipeline.run(
        request(*reposts, user_features=FRIENDS | {"label_choices": {"list:trolls": "hide_unless_followed"}})
    )
    assert ids(result.feed) == [2]
    assert result.removed[0]["reason"].endswith("has the label list:trolls, which the viewer hides")


@pytest.mark.parametrize(
    "original",
    [{"subscription_author_id": 102}, {"author_id": 7}, {"labels": ["do_not_amplify"]}, {"mentioned_user_ids": [7]}],
)
@pytest.mark.parametrize("tie", ["retweeted_tweet_id", "quoted_tweet_id"])
def test_my_repost_or_quote_opens_no_post(original, tie):
    pipeline, mine = pipeline_with(filters={"self_tweet": {"enabled": False}}), post(1, author_id=9, **{tie: 2})
    assert ids(pipeline.run(request(mine, post(2, **original), user_features={"blocked_user_ids": [7]})).feed) == []
    assert ids(pipeline.run(request(mine, post(2), user_features={"blocked_user_ids": [7]})).feed)[0] == 1


def test_a_policy_names_labels_by_prefix():
    labels = {"a*": "warn", "ab*": "drop", "abc": "allow", "list:spam*": "drop", "withheld:X*": "warn", "*": "warn"}
    policy = Policy.model_validate({"labels": labels, "unknown": "drop"})
    expected = {"ax": "warn", "abx": "drop", "abc": "allow", "abcd": "drop", "z": "warn", "list:spammers": "drop"}
    expected |= {"list:chess": "allow", "withheld:de": "drop", "withheld:FR": "allow", "withheld:XX": "warn"}
    assert {label: policy.action(label, HOME, "warn", "DE") for label in expected} == expected


@pytest.mark.parametrize(("labels", "action"), [({}, "allow"), ({"list:*": "drop"}, "drop")])
def test_a_list_is_allowed_unless_the_policy_names_it(labels, action):
    policy = Policy.model_validate({"labels": labels, "unknown": "drop"})
    assert policy.action("list:chess", RECOMMENDATIONS, "warn", None) == action


@pytest.mark.parametrize(
    ("labels", "error"),
    [
        (["nsfw", "list:*"], r"'list:\*' ends in a star, but a choice is for one exact label"),
        ([f"list:{number}" for number in range(10_001)], "10,001 is over the limit of 10,000"),
    ],
    ids=["a prefix", "too many"],
)
def test_choices_that_could_not_be_kept_are_refused(labels, error):
    features, pipeline = {"label_choices": dict.fromkeys(labels, "hide")}, pipeline_with(viewers={"enabled": True})
    with pytest.raises(BadInputError, match=error):
        pipeline.run(request(1, user_features=features))
    with pytest.raises(BadInputError, match=error):
        pipeline.put_viewer(9, features)


@EITHER_HOPS
@pytest.mark.parametrize("version_3", [{}, {"restricted": False}])
def test_a_post_has_all_its_warnings_and_the_first_is_as_ever(hops, version_3):
    rules = [{"name": name, "words": ["post"], "action": "warn"} for name in ("One", "Two", "gore")]
    posts = post(1, labels=["gore"], quoted_tweet_id=2), post(2, labels=["nsfw"]), post(3, text="plain")
    body = request(*posts, user_features=FRIENDS | {"rules": rules} | version_3)
    feed = pipeline_with(worker={"hops": hops}).run(body).feed
    assert [(one["warning"], one["warnings"]) for one in feed["posts"]] == [
        ("gore", ["gore", "nsfw", "One", "Two"]),
        ("nsfw", ["nsfw", "One", "Two", "gore"]),
        (None, []),
    ]


async def test_a_visibility_service_is_sent_the_choices():
    async def allow(call):
        asked.append(await call.json())
        return web.json_response({"verdicts": {"1": {"action": "allow"}}})

    asked, features = [], {"restricted": True, "sensitive_media": "show", "label_choices": {"list:a": "hide"}}
    async with serving(allow) as url:
        pipeline = pipeline_with(visibility={"service_url": url, "timeout_seconds": 30})
        await pipeline.process(request(1, user_features=features))
        await pipeline.close()
    assert {name: asked[0][name] for name in features} == features | {"sensitive_media": "hide"}


def test_a_wrong_choice_is_named():
    with pytest.raises(BadInputError, match=r"label_choices\.nsfw: unknown value 'blur'"):
        pipeline_with().run(request(1, user_features={"label_choices": {"nsfw": "blur"}}))


@EITHER_HOPS
@pytest.mark.parametrize(("followed", "expected"), [([], []), ([103], [1])])
def test_my_quote_of_my_repost_opens_no_post(followed, expected, hops):
    pipeline = pipeline_with(filters={"self_tweet": {"enabled": False}}, worker={"hops": hops})
    mine = post(1, author_id=9, quoted_tweet_id=2), post(2, author_id=9, retweeted_tweet_id=3)
    features = {"followed_user_ids": followed}
    body = request(*mine, post(3, labels=["do_not_amplify"]), user_features=features, seen_ids=[2, 3])
    assert ids(pipeline.run(body).feed) == expected


async def test_a_long_warning_that_many_quotes_take_does_not_swell_the_feed():
    warned = post(99, visibility_reason={"action": "interstitial", "kind": "k" * 100_000})
    feed = await Line().on_feeds(request(*(post(number, quoted_tweet_id=99) for number in range(1, 11)), warned))
    assert {one["warning"] for one in feed["posts"]} == {"k" * 2000}


@pytest.mark.parametrize(
    ("fields", "by_operator"),
    [({"retweeted_tweet_id": 5}, "hide"), ({"quoted_tweet_id": 5}, "hide"), ({"in_reply_to_tweet_id": 5}, "show")],
)
def test_my_repost_or_quote_opens_no_post_that_the_operator_took_down(fields, by_operator):
    rules, mine = [{"name": "takedown", "post_ids": [5]}], post(1, author_id=9, **fields)
    operators = pipeline_with(filters={"feed_rules": {"rules": rules}}).check(request(mine))
    viewers = pipeline_with().check(request(mine, user_features={"rules": rules}))
    assert [one["posts"][0]["action"] for one in (operators, viewers)] == [by_operator, "show"]
