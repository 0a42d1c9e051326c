import math
import random
import re
from dataclasses import replace
from typing import get_args

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from feedsieve.sandbox.traffic import impressions_of, make_request
from feedsieve.schemas.model.records import LabelChoice
from tests.reference.pipeline import World, run_all, shown
from tests.reference.posts import thread_ids
from tests.support import HOUR, NOW, ids, pipeline_with, post, request, with_ids_renamed

post_ids, authors = st.integers(1, 25), st.integers(0, 9)
labels = st.sampled_from(["spam", "nsfw", "gore", "possible_spam", "new", "withheld:DE", "withheld:fr", "list:a"])
SAME = ["One long story at a.example/1?id=2", "one long  story at A.example/1?utm_source=x&id=2"]


def sometimes(strategy, one_in=4):
    return st.integers(1, one_in).flatmap(lambda roll: strategy if roll == one_in else st.none())


candidates = st.fixed_dictionaries(
    {
        "tweet_id": post_ids,
        "author_id": authors,
        "text": st.sampled_from(
            ["hello", "a cat", "dogs", "fine", "more", "\u3000", None, "#BigCat", "hotd\u043egs", *SAME]
        ),
        "created_at_ms": st.sampled_from(
            [NOW - hours * HOUR for hours in (0, 1, 2, 3, 4, -24, -25, 48, 49, 168, 169)] + [None]
        ),
        "has_media": sometimes(st.booleans()),
        "retweeted_tweet_id": sometimes(post_ids),
        "retweeted_user_id": sometimes(authors),
        "in_reply_to_tweet_id": sometimes(post_ids),
        "ancestors": sometimes(st.lists(st.integers(0, 25), max_size=2)),
        "quoted_tweet_id": sometimes(post_ids),
        "quoted_user_id": sometimes(authors),
        "quoted_text": sometimes(st.sampled_from(["#cat", "no", "cat9", "@cat9"])),
        "subscription_author_id": sometimes(authors, 8),
        "engagement_count": sometimes(st.sampled_from([0, 9, 10, 500]), 2),
        "score": sometimes(st.sampled_from([0.0, -0.0, 1.0, -1.0, math.nan, math.inf]), 2),
        "in_network": sometimes(st.booleans(), 2),
        "labels": sometimes(st.lists(labels, max_size=2)),
        "conversation_id": sometimes(post_ids, 6),
        "in_reply_to_user_id": sometimes(authors, 6),
        "ancestor_user_ids": sometimes(st.lists(authors, max_size=2), 8),
        "mentioned_user_ids": sometimes(st.lists(authors, max_size=2), 8),
        "other_texts": sometimes(st.lists(st.sampled_from(["a", "Cat!", " ", "more dogs", "Cat'in <3"]), max_size=2)),
        "tags": sometimes(
            st.lists(st.sampled_from(["lang:en", "LANG:de", "ad", "is:reply", "s:a.b", "s:b"]), max_size=2), 2
        ),
        "visibility_reason": sometimes(
            st.fixed_dictionaries(
                {"kind": st.just("k"), "action": st.sampled_from(["allow", "interstitial", "drop", None])}
            )
        ),
    }
)
TAGS = ["lang:*", "Lang:DE", "ad", "is:*", "is:reply", "is:repost", "is:quote", "has:media", "is:out_of_network"]
tags = st.sampled_from([*TAGS, "is:reply_to_stranger", "is:by_stranger", "S:*.b", "s*:b", "*e", "is:*stranger"])
CONDITIONS = {
    "words": st.sampled_from(["cat", "dog*", "a cat", "more", "*dog*", "<3"]),
    "author_ids": authors,
    "user_ids": authors,
    "post_ids": post_ids,
    "tags": tags,
    "unless_tags": tags,
    "any_tags": tags,
}


@st.composite
def rule(draw):
    names = draw(st.lists(st.sampled_from(list(CONDITIONS)), min_size=1, max_size=3))
    return {
        "name": draw(st.sampled_from("abc")),
        "action": draw(st.sampled_from(["drop", "warn"])),
        "expires_at_ms": draw(st.sampled_from([None, NOW + 1, NOW])),
        **{name: draw(st.lists(CONDITIONS[name], min_size=1, max_size=2)) for name in names},
    }


few_authors = sometimes(st.lists(authors, max_size=2), 2)
requests = st.fixed_dictionaries(
    {
        "request_id": st.just("r"),
        "user_id": st.just(9),
        "requested_at_ms": st.just(NOW),
        "is_bottom_request": st.booleans(),
        "seen_ids": sometimes(st.lists(post_ids, max_size=2)),
        "served_ids": sometimes(st.lists(post_ids, max_size=3), 2),
        "limit": sometimes(st.integers(1, 6)),
        "country_code": st.sampled_from([None, "DE", "FR"]),
        "flags": sometimes(
            st.dictionaries(
                st.sampled_from(["age", "vf", "drop_duplicates", "self_tweet", "feed_rules"]), st.booleans()
            )
        ),
        "user_features": st.fixed_dictionaries(
            {
                "muted_keywords": sometimes(st.just(["cat"]), 2),
                "rules": sometimes(st.lists(rule(), max_size=3), 2),
                "followed_user_ids": st.lists(authors, max_size=8),
                "sensitive_media": st.sampled_from([None, "hide", "warn", "show"]),
                "label_choices": sometimes(st.dictionaries(labels, st.sampled_from(get_args(LabelChoice))), 2),
                "restricted": sometimes(st.booleans()),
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
    top_k=st.sampled_from([50, 4, 2]),
    feed_size=st.sampled_from([20, 2]),
    refill_up_to=st.sampled_from([500, 0, 5]),
    max_per_author=st.sampled_from([0, 1, 2]),
    order=st.sampled_from(["score", "newest"]),
    dedup_content=st.booleans(),
    self_tweet=st.booleans(),
    rules=st.lists(rule(), max_size=1),
)


def assert_same(result, run):
    assert shown(result.feed["posts"]) == shown(run.posts)
    assert [set(one["warnings"]) for one in result.feed["posts"]] == [set(one["warnings"]) for one in run.posts]
    assert [(one["tweet_id"], one["filter"]) for one in result.removed] == run.removed
    assert result.feed["funnel"] == run.funnel


def pipeline_in(world, rename=lambda number, is_post: number, hops="topics"):
    pipeline = pipeline_with(
        worker={"hops": hops},
        selection={
            name: getattr(world, name) for name in ("top_k", "feed_size", "refill_up_to", "max_per_author", "order")
        },
        filters={
            **{name: {"enabled": getattr(world, name)} for name in ("dedup_content", "self_tweet")},
            "age": {"popular_engagement": world.popular_engagement},
            "feed_rules": {"rules": with_ids_renamed(list(world.rules), rename)},
            "retweet_deduplication": {"one_copy": world.one_copy},
            "previously_served_posts": {"always": world.always_served},
        },
    )
    pipeline.add_impressions(rename(9, False), [rename(one, True) for one in world.seen])
    for (target, target_id), names in world.labels.items():
        for name in names:
            pipeline.add_label({"target": target, "target_id": rename(target_id, target == "post"), "label": name})
    return pipeline


@settings(max_examples=300)
@given(requests, worlds)
def test_feeds_equal_the_reference(request, world):
    run = run_all(request, world)
    for hops in ("topics", "memory"):
        assert_same(pipeline_in(world, hops=hops).run(request), run)


def as_text(number, is_post):
    return f"at://{number * 7919 % 101}/{number}" if is_post else f"did:plc:{number}"


def assert_renaming_changes_nothing(request, world):
    before = pipeline_in(world).run(request)
    after = pipeline_in(world, as_text).run(with_ids_renamed(request, as_text))
    assert after.feed["funnel"] == before.feed["funnel"]
    assert repr(after.feed["posts"]) == repr(with_ids_renamed(before.feed["posts"], as_text))
    in_numbers = [one | {"reason": re.sub(r"at://\d+/|did:plc:", "", one["reason"])} for one in after.removed]
    assert in_numbers == with_ids_renamed(before.removed, as_text)


@settings(max_examples=100)
@given(requests, worlds)
def test_renaming_every_id_to_a_string_changes_no_feed(request, world):
    assert_renaming_changes_nothing(request, world)


def crowded(seed):
    """Many more posts than a page holds, in few threads and by few authors, with much that goes after scoring."""
    rng = random.Random(seed)
    count, threads, authors, bad = rng.randint(1, 400), rng.randint(1, 60), rng.randint(1, 40), rng.random()

    def now_and_then(share, **fields):
        return fields if rng.random() < share else {}

    posts = [
        post(number, author_id=100 + rng.randint(1, authors), score=rng.randint(0, 99) / 8)
        | now_and_then(0.4, conversation_id=1000 + rng.randint(1, threads))
        | now_and_then(0.2, in_reply_to_tweet_id=rng.randint(1, count))
        | now_and_then(0.1, retweeted_tweet_id=rng.randint(1, count))
        | now_and_then(0.1, quoted_tweet_id=rng.randint(1, count))
        | now_and_then(bad / 2, labels=["spam"])
        for number in range(1, count + 1)
    ]
    labels = {("post", rng.randint(1, count)): {"deleted"} for _ in range(count // 8)} | {("author", 102): {"spam"}}
    world = World(labels=labels, top_k=rng.choice([20, 50]), max_per_author=rng.choice([0, 0, 1, 3]))
    return request(*posts, limit=rng.choice([None, 7, 60]), user_features={"blocked_user_ids": [103]}), world


@pytest.mark.parametrize("seed", range(60))
def test_a_full_page_equals_the_page_with_no_top_k(seed):
    body, world = crowded(seed)
    result = pipeline_in(world).run(body)
    assert shown(result.feed["posts"]) == shown(run_all(body, replace(world, top_k=10**6)).posts)
    assert_same(result, run_all(body, world))
    assert_renaming_changes_nothing(body, world)


@pytest.mark.parametrize("seed", range(40))
def test_a_scroll_to_the_end_shows_every_post_that_it_should_once(seed):
    body, world = crowded(seed)
    pipeline, cursor, served, by_id = pipeline_in(world), "", [], {one["tweet_id"]: one for one in body["candidates"]}
    while cursor is not None:
        asked = body | {"cursor": cursor, "request_id": f"after-{len(served)}"}
        result = pipeline.run(asked)
        scrolled = {thread for one in served for thread in thread_ids(by_id[one])}
        assert_same(result, run := run_all(asked, replace(world, scrolled=scrolled)))
        world = replace(world, depth=sum(name in ("vf", "dedup_conversation") for _, name in run.removed))
        assert result.feed["posts"] or not served
        served, cursor = served + ids(result.feed), result.feed["cursor"]

    threads = [thread for one in served for thread in thread_ids(by_id[one])]
    assert len(threads) == len(set(threads))
    # With no thread rule, cap or page size, these are the posts that the viewer may see.
    everything = replace(world, top_k=10**6, feed_size=10**6, max_per_author=0)
    allowed = run_all(body | {"limit": None, "flags": {"dedup_conversation": False}}, everything).posts
    assert set(served) <= {one["tweet_id"] for one in allowed}
    assert [one["tweet_id"] for one in allowed if thread_ids(one).isdisjoint(threads)] == []
    if not world.max_per_author:
        assert served == [one["tweet_id"] for one in run_all(body | {"limit": None}, everything).posts]


@pytest.mark.parametrize(("candidates", "muted_words"), [(1500, 20), (1500, 200), (6000, 20)])
@pytest.mark.tier("test")
def test_realistic_requests_equal_the_reference(feedsieve_pipeline, candidates, muted_words):
    request = make_request(0, NOW, candidates=candidates, muted_words=muted_words)
    feedsieve_pipeline.add_impressions(1, impressions_of(1, NOW))
    run = run_all(request, World(seen=set(impressions_of(1, NOW))))
    assert all(count["removed"] for count in run.funnel[:9])
    assert_same(feedsieve_pipeline.run(request), run)
