import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from feedsieve.sandbox.traffic import impressions_of, make_request
from tests.reference.pipeline import World, run_all, shown
from tests.support import HOUR, NOW, pipeline_with

post_ids, authors = st.integers(1, 25), st.integers(0, 9)
labels = st.sampled_from(["spam", "nsfw", "gore", "possible_spam", "new", "withheld:DE", "withheld:fr"])


def sometimes(strategy, one_in=4):
    return st.integers(1, one_in).flatmap(lambda roll: strategy if roll == one_in else st.none())


candidates = st.fixed_dictionaries(
    {
        "tweet_id": post_ids,
        "author_id": authors,
        "text": st.sampled_from(["hello", "a cat", "dogs", "fine", "more", "\u3000", None]),
        "created_at_ms": st.sampled_from([NOW - hours * HOUR for hours in (0, 1, 2, -1, 48, 49, 168, 169)] + [None]),
        "has_media": sometimes(st.booleans()),
        "retweeted_tweet_id": sometimes(post_ids),
        "retweeted_user_id": sometimes(authors),
        "in_reply_to_tweet_id": sometimes(post_ids),
        "ancestors": sometimes(st.lists(st.integers(0, 25), max_size=2)),
        "quoted_tweet_id": sometimes(post_ids),
        "quoted_user_id": sometimes(authors),
        "quoted_text": sometimes(st.sampled_from(["#cat", "no"])),
        "subscription_author_id": sometimes(authors, 8),
        "engagement_count": sometimes(st.sampled_from([0, 9, 10, 500]), 2),
        "score": sometimes(st.sampled_from([0.0, -0.0, 1.0, -1.0, math.nan, math.inf]), 2),
        "in_network": sometimes(st.booleans(), 2),
        "labels": sometimes(st.lists(labels, max_size=2)),
        "visibility_reason": sometimes(
            st.fixed_dictionaries(
                {"kind": st.just("k"), "action": st.sampled_from(["allow", "interstitial", "drop", None])}
            )
        ),
    }
)
few_authors = sometimes(st.lists(authors, max_size=2), 2)
requests = st.fixed_dictionaries(
    {
        "request_id": st.just("r"),
        "user_id": st.just(9),
        "requested_at_ms": st.just(NOW),
        "is_bottom_request": st.booleans(),
        "seen_ids": sometimes(st.lists(post_ids, max_size=2)),
        "served_ids": sometimes(st.lists(post_ids, max_size=3), 2),
        "country_code": st.sampled_from([None, "DE", "FR"]),
        "flags": sometimes(st.dictionaries(st.sampled_from(["age", "vf", "drop_duplicates"]), st.booleans())),
        "user_features": st.fixed_dictionaries(
            {
                "muted_keywords": sometimes(st.just(["cat"]), 2),
                "followed_user_ids": st.lists(authors, max_size=8),
                "sensitive_media": st.sampled_from([None, "hide", "warn", "show"]),
                **{f"{name}_user_ids": few_authors for name in ("blocked", "muted", "blocked_by", "subscribed")},
            }
        ),
        "candidates": st.lists(candidates, min_size=5, max_size=25),
    }
)
targets = st.tuples(st.just("post"), post_ids) | st.tuples(st.just("author"), st.integers(1, 9))
worlds = st.builds(
    World,
    seen=st.sets(post_ids, max_size=2),
    labels=st.dictionaries(targets, st.sets(labels, max_size=2), max_size=5),
    one_copy=st.booleans(),
    always_served=st.booleans(),
    popular_engagement=st.sampled_from([None, 10]),
    top_k=st.sampled_from([50, 4]),
    feed_size=st.sampled_from([20, 2]),
)


def assert_same(result, run):
    assert shown(result.feed["posts"]) == shown(run.posts)
    assert [(one["tweet_id"], one["filter"]) for one in result.removed] == run.removed
    assert result.feed["funnel"] == run.funnel


@settings(max_examples=300)
@given(requests, worlds)
def test_feeds_equal_the_reference(request, world):
    pipeline = pipeline_with(
        selection={"top_k": world.top_k, "feed_size": world.feed_size},
        filters={
            "age": {"popular_engagement": world.popular_engagement},
            "retweet_deduplication": {"one_copy": world.one_copy},
            "previously_served_posts": {"always": world.always_served},
        },
    )
    pipeline.add_impressions(9, world.seen)
    for (target, target_id), names in world.labels.items():
        for name in names:
            pipeline.add_label({"target": target, "target_id": target_id, "label": name})
    assert_same(pipeline.run(request), run_all(request, world))


@pytest.mark.parametrize(("candidates", "muted_words"), [(1500, 20), (1500, 200), (6000, 20)])
def test_realistic_requests_equal_the_reference(feedsieve_pipeline, candidates, muted_words):
    request = make_request(0, NOW, candidates=candidates, muted_words=muted_words)
    feedsieve_pipeline.add_impressions(1, impressions_of(1, NOW))
    run = run_all(request, World(seen=set(impressions_of(1, NOW))))
    assert all(count["removed"] for count in run.funnel[:9])
    assert_same(feedsieve_pipeline.run(request), run)
