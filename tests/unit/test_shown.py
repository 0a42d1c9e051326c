"""A post answers for what it shows. tests/cases/shown.jsonl has more."""

import asyncio

import pytest

from feedsieve.filters import PostFilter
from tests.reference.pipeline import shown
from tests.support import HOUR, NOW, ids, pipeline_with, post, request, with_ids_renamed

STALE = {"created_at_ms": NOW - 100 * HOUR}


def reasons(result):
    return {one["tweet_id"]: one["reason"] for one in result.removed}


def test_a_reason_says_that_it_is_about_a_shown_post(feedsieve_pipeline):
    posts = [
        *(post(1, quoted_tweet_id=2), post(2, quoted_tweet_id=3, quoted_user_id=7)),
        *(post(4, retweeted_tweet_id=5), post(5, text="zebra", **STALE)),
        *(post(6, quoted_tweet_id=7), post(7, quoted_tweet_id=8, **STALE), post(8, visibility_reason={}, **STALE)),
        *(post(10), post(10, subscription_author_id=3)),
    ]
    features = {"muted_keywords": ["zebra"], "blocked_user_ids": [7]}
    found = reasons(feedsieve_pipeline.run(request(*posts, user_features=features)))
    assert [found[one] for one in (1, 4, 6, 10)] == [
        "it shows a hidden post: the quoted author, 7, is blocked",
        'it shows a hidden post: its text matches the muted word "zebra"',
        "it shows a hidden post: the quoted post 8 was dropped upstream as unspecified",
        "another copy of it is hidden: it is for subscribers of 3, and the viewer is not one",
    ]


class Tells(PostFilter):
    def apply(self, request, batch):
        for name in ("retweeted_user_id", "quoted_user_id", "in_reply_to_user_id"):
            assert batch.ids(name) == [getattr(one, name) or 0 for one in batch.posts()]
        return super().apply(request, batch)

    def reject(self, request, post):
        return f"{post.retweeted_user_id} {post.quoted_user_id} {post.in_reply_to_user_id}"


@pytest.mark.parametrize("hops", ["topics", "memory"])
@pytest.mark.parametrize("after", ["age", "vf", "dedup_conversation"])
@pytest.mark.parametrize("rename", [lambda number, _: number, lambda number, _: f"id:{number}"])
def test_a_users_filter_sees_the_authors_that_were_filled_in(hops, after, rename):
    pipeline = pipeline_with(worker={"hops": hops}, filters={"tells": {"path": f"{__name__}:Tells", "after": after}})
    naming = post(1, retweeted_tweet_id=2, quoted_tweet_id=3, in_reply_to_tweet_id=4)
    result = pipeline.run(with_ids_renamed(request(naming, *(post(one, **STALE) for one in (2, 3, 4))), rename))
    assert reasons(result)[rename(1, True)] == " ".join(str(rename(one, False)) for one in (102, 103, 104))


@pytest.mark.parametrize("hops", ["topics", "memory"])
def test_a_stored_follow_sets_the_level_of_a_post_that_did_not_reach_scoring(hops):
    pipeline = pipeline_with(worker={"hops": hops}, relations={"enabled": True})
    for author in (101, 103):
        pipeline.add_relation({"user_id": 9, "kind": "follows", "target": author})
    posts = [post(1, quoted_tweet_id=2), post(2, quoted_tweet_id=3, **STALE), post(3, labels=["nsfw"], **STALE)]
    assert shown(pipeline.run(request(*posts)).feed["posts"]) == [(1, "nsfw")]


@pytest.mark.parametrize(
    ("first", "label"),
    [
        (post(1), ("post", 1, "do_not_amplify")),
        (post(1), ("author", 101, "do_not_amplify")),
        (post(3, retweeted_tweet_id=1), ("author", 103, "author_suspended")),
        (post(3, retweeted_tweet_id=1), ("post", 3, "deleted")),
        (post(3, retweeted_tweet_id=1), ("post", 1, "do_not_amplify")),
    ],
)
def test_a_copy_with_a_stored_label_does_not_take_a_friends_repost_with_it(feedsieve_pipeline, first, label):
    feedsieve_pipeline.add_label(dict(zip(("target", "target_id", "label"), label, strict=True)))
    assert ids(feedsieve_pipeline.run(request(first, post(2, retweeted_tweet_id=1, in_network=True))).feed) == [2]


@pytest.mark.parametrize("zero", [0, "0"])
@pytest.mark.parametrize("flags", [{}, {"core_data_hydration": False}])
def test_a_post_whose_id_is_0_is_removed(feedsieve_pipeline, zero, flags):
    result = feedsieve_pipeline.run(request(post(0) | {"tweet_id": zero}, 1, flags=flags))
    assert (ids(result.feed), list(reasons(result).values())) == ([1], ["its id is 0, which stands for no post"])


async def test_other_requests_get_turns_while_a_long_chain_is_judged(monkeypatch):
    monkeypatch.setattr("feedsieve.streams.pipeline.lookups._TURN_SECONDS", -1)
    chain = [post(1, labels=["spam"]), *(post(n, quoted_tweet_id=n - 1, score=n) for n in range(2, 1001))]
    judging, turns = asyncio.create_task(pipeline_with(selection={"refill_up_to": 0}).process(request(*chain))), 0
    while not judging.done():
        await asyncio.sleep(0)
        turns += 1
    assert (judging.result().feed["posts"], turns > 30) == ([], True)
