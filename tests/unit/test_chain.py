"""Settings, flags, profiles, failures, shadow, and users' own filters."""

import pytest

from feedsieve.config import SettingsError, load_settings
from feedsieve.filters import PostFilter
from feedsieve.filters.pre_scoring.author_socialgraph import AuthorSocialgraph
from feedsieve.sandbox import InMemoryPipeline
from feedsieve.schemas import BadInputError
from feedsieve.streams.pipeline.tracing import is_sampled
from feedsieve.streams.tables.declared import MIRRORS
from tests.support import EXAMPLES, HOUR, NOW, ids, pipeline_with, post, request

ODD = {"path": "tests.plugins:KeepsOdd"}


def order(result):
    return [count["filter"] for count in result.feed["funnel"]]


def test_a_profile_overrides_only_its_own_requests():
    pipeline = pipeline_with(
        profiles={"fresh": {"filters": {"age": {"max_age_hours": 2}}, "selection": {"feed_size": 1}}}
    )
    posts = [post(1, created_at_ms=NOW - 3 * HOUR), 2, 3]
    assert ids(pipeline.run(request(*posts, profile="fresh")).feed) == [2]
    assert ids(pipeline.run(request(*posts)).feed) == [1, 2, 3]


@pytest.mark.parametrize("name", ["vf", "author_socialgraph", "ineligible_subscription"])
def test_a_flag_switches_a_safety_filter_off_only_where_the_settings_allow(name):
    posts = [post(1, labels=["spam"]), post(2, author_id=666), post(3, subscription_author_id=5)]
    body = request(*posts, flags={name: False}, user_features={"blocked_user_ids": [666]})
    assert ids(pipeline_with().run(body).feed) == []
    assert len(ids(pipeline_with(filters={name: {"allow_flag_off": True}}).run(body).feed)) == 1


def test_a_flag_switches_a_disabled_filter_on():
    pipeline, own = pipeline_with(filters={"self_tweet": {"enabled": False}}), post(1, author_id=9)
    assert ids(pipeline.run(request(own)).feed) == [1]
    assert ids(pipeline.run(request(own, flags={"self_tweet": True})).feed) == []


def test_a_misspelt_flag_is_bad_input(feedsieve_pipeline):
    with pytest.raises(BadInputError, match="did you mean 'muted_keyword'"):
        feedsieve_pipeline.run(request(1, flags={"muted_keywords": False}))


def test_the_baseline_scorer_prefers_engagement_and_recency(feedsieve_pipeline):
    posts = [post(1, score=None, created_at_ms=NOW - 6 * HOUR), post(2, score=None, created_at_ms=NOW + HOUR)]
    feed = feedsieve_pipeline.run(request(*posts, post(3, score=None, created_at_ms=NOW, engagement_count=19))).feed
    assert [(one["tweet_id"], round(one["score"], 2)) for one in feed["posts"]] == [(3, 4.0), (2, 1.0), (1, 0.5)]


@pytest.mark.parametrize(("on_error", "feed"), [("keep", [1, 2]), ("drop", [])])
def test_a_filter_that_raises_follows_on_error(on_error, feed):
    pipeline = pipeline_with(filters={"mine": {"path": "tests.plugins:Explodes", "on_error": on_error}})
    result = pipeline.run(request(post(1, text="boom"), 2))
    assert (ids(result.feed), result.feed["degraded"]) == (feed, ["mine"])
    assert result.errors["mine"].startswith("KeyError at plugins.py:")


def test_a_safety_filter_that_raises_drops_by_default(feedsieve_pipeline, monkeypatch):
    monkeypatch.setattr(AuthorSocialgraph, "judge", lambda *_: 1 / 0)
    feed = feedsieve_pipeline.run(request(1)).feed
    assert (ids(feed), feed["degraded"]) == ([], ["author_socialgraph"])


@pytest.mark.parametrize(
    "shape", ["short", "integers", "square", "none", "scalar", "other batch", "bad reason", "bad evidence"]
)
def test_a_wrong_shaped_result_is_a_failure(shape):
    pipeline = pipeline_with(filters={"mine": {"path": "tests.plugins:Misshapen", "options": {"shape": shape}}})
    result = pipeline.run(request(1, 2, 3))
    assert (ids(result.feed), result.feed["degraded"]) == ([1, 2, 3], ["mine"])
    assert result.errors["mine"].startswith("TypeError")


@pytest.mark.parametrize(
    ("place", "follows"),
    [
        ({}, "author_socialgraph"),
        ({"after": "age"}, "age"),
        ({"before": "vf"}, "top_k"),
        ({"before": "feed_size"}, "dedup_conversation"),
    ],
)
def test_a_filter_runs_at_its_place(place, follows):
    result = pipeline_with(filters={"odd": ODD | place, "second": ODD | place}).run(request(1, 2, 3))
    assert ids(result.feed) == [1, 3]
    assert order(result)[order(result).index(follows) + 1 :][:2] == ["odd", "second"]


def test_only_what_the_last_filter_leaves_counts_as_served():
    pipeline = pipeline_with(profiles={"odd": {"filters": {"odd": ODD | {"before": "feed_size"}}}})
    pipeline.run(request(1, 2, profile="odd"))
    assert ids(pipeline.run(request(1, 2, is_bottom_request=True)).feed) == [2]


@pytest.mark.parametrize(
    ("settings", "error"),
    [
        ({"path": "tests.plugins:Missing"}, "cannot import"),
        ({"path": "json:JSONDecoder"}, "not a subclass of Filter"),
        (ODD | {"after": "agee"}, "did you mean 'age'"),
        (ODD | {"after": "feed_size"}, "nothing runs after feed_size"),
        (ODD | {"options": {"x": 1}}, "cannot create it"),
    ],
)
def test_a_wrong_filter_setting_is_found_at_start(settings, error):
    with pytest.raises(SettingsError, match=error):
        pipeline_with(filters={"mine": settings})


def test_shadow_records_and_changes_nothing():
    pipeline = pipeline_with(filters={name: {"shadow": True} for name in ("vf", "previously_served_posts")})
    posts = [post(1, labels=["spam"]), post(2, labels=["gore"], in_network=True)]
    pipeline.run(request(*posts))
    result = pipeline.run(request(*posts, is_bottom_request=True))
    assert [(one["tweet_id"], one["warning"]) for one in result.feed["posts"]] == [(1, None), (2, None)]
    assert result.removed == []
    assert {count["filter"]: count["shadowed"] for count in result.feed["funnel"] if count["shadowed"]} == {
        "previously_served_posts": 2,
        "vf": 1,
    }


def test_the_example_filters():
    pipeline = InMemoryPipeline(load_settings(EXAMPLES / "filters.toml"))
    result = pipeline.run(request(post(1, engagement_count=2), post(2, engagement_count=3, text="HEY")))
    assert ids(result.feed) == [2]
    assert result.removed == [{"tweet_id": 1, "filter": "min_engagement", "reason": "it has only 2 engagements"}]
    assert result.shadowed == [{"tweet_id": 2, "filter": "no_shouting", "reason": "it is all capitals"}]


@pytest.mark.parametrize(("rate", "least", "most"), [(0, 0, 0), (0.1, 900, 1100), (1, 10_000, 10_000)])
def test_traces_are_sampled(rate, least, most):
    assert least <= sum(is_sampled(f"request-{number}", rate) for number in range(10_000)) <= most


def test_a_scroll_goes_on_after_a_filter_that_fails_and_drops():
    pipeline = pipeline_with(filters={"mine": {"path": "tests.plugins:Explodes", "on_error": "drop"}})
    during = pipeline.run(request(post(1, text="boom"), 2, cursor="")).feed
    assert (ids(during), during["degraded"], bool(during["cursor"])) == ([], ["mine"], True)
    assert ids(pipeline.run(request(1, 2, cursor=during["cursor"])).feed) == [1, 2]


class NeverApplies(PostFilter):
    needs_features = ("muted_keywords",)

    def applies_to(self, request):
        return False

    def reject(self, request, post):
        return "it ran"


def test_a_filter_that_does_not_apply_is_not_run_for_its_features_being_old():
    own = {"mine": {"path": f"{__name__}:NeverApplies"}}
    pipeline = pipeline_with(filters=own, relations={"enabled": True}, limits={"muted_words": 1})
    for word in ("tea", "cake"):
        pipeline.add_relation({"user_id": 9, "kind": "mutes_word", "target": word})
    feed = pipeline.run(request(1, 2)).feed
    assert (ids(feed), feed["degraded"]) == ([1, 2], ["muted_keyword", "mine"])


def test_a_users_filter_keeps_a_name_that_a_built_in_one_has_too():
    result = pipeline_with(filters={"self_tweet": ODD}).run(request(1, 2, post(3, author_id=9)))
    assert (ids(result.feed), order(result).count("self_tweet")) == ([1], 2)


@pytest.mark.parametrize(
    ("settings", "stage", "mirrored"),
    [
        ({}, "pre-scoring", set()),
        ({}, "visibility", {"labels"}),
        ({"visibility": {"service_url": "http://127.0.0.1:1"}}, "visibility", set()),
        ({"viewers": {"enabled": True}, "relations": {"enabled": True}}, "pre-scoring", {"viewers", "relations"}),
    ],
)
def test_a_stage_relies_on_the_mirrored_tables_that_its_hydrators_read(settings, stage, mirrored):
    queries = pipeline_with(**settings)._stages.queries_in([stage])
    assert {name for name, mirror in MIRRORS.items() if mirror.query in queries} == mirrored
