"""The stages, filter by filter."""

import math
from collections.abc import Callable, Container
from dataclasses import dataclass, field

from tests.reference import policy
from tests.reference.mutes import Mute, Text

HOUR = 3_600_000
DROP_ON_ERROR = {"vf", "author_socialgraph", "ineligible_subscription"}


@dataclass
class World:
    """The tables, the settings that tests vary, and what has failed."""

    seen: Container = frozenset()
    served: Container = frozenset()
    labels: dict = field(default_factory=dict)
    labels_answer: Callable = lambda tweet_id, level: True
    gated_authors: Container = frozenset()
    failed: Container = frozenset()
    one_copy: bool = False
    always_served: bool = False
    popular_engagement: int | None = None
    top_k: int = 50
    feed_size: int = 20


class Run:
    def __init__(self, request, world):
        self.request, self.world = request, world
        self.posts = request["candidates"]
        self.removed, self.funnel = [], []

    def remove(self, name, goes):
        if (self.request.get("flags") or {}).get(name) is False and name not in DROP_ON_ERROR:
            return
        kept = []
        for post in self.posts:
            if name in DROP_ON_ERROR if name in self.world.failed else goes(post):
                self.removed.append((post["tweet_id"], name))
            else:
                kept.append(post)
        counts = {"received": len(self.posts), "kept": len(kept), "removed": len(self.posts) - len(kept)}
        self.funnel.append({"filter": name, **counts, "shadowed": 0})
        self.posts = kept

    def keep_first(self, name, count):
        places = iter(range(len(self.posts)))
        self.remove(name, lambda post: next(places) >= count)


def is_repeat(key_of):
    met = set()

    def check(post):
        repeat = key_of(post) in met
        met.add(key_of(post))
        return repeat

    return check


def posted_at(post):
    if post.get("created_at_ms") is not None:
        return post["created_at_ms"]
    return (post["tweet_id"] >> 22) + 1288834974657


def related(post):
    return [one for one in (post["tweet_id"], post.get("retweeted_tweet_id"), post.get("in_reply_to_tweet_id")) if one]


def pre_scoring(run):
    request, world = run.request, run.world
    features = {name: value for name, value in (request.get("user_features") or {}).items() if value is not None}
    subscribed = set(features.get("subscribed_user_ids", ()))
    seen, served = set(request.get("seen_ids") or ()), set(request.get("served_ids") or ())
    mutes = [Mute(mute) for mute in features.get("muted_keywords", ())]
    shunned = {a for name in ("blocked", "muted", "blocked_by") for a in features.get(f"{name}_user_ids", ())} - {0}
    first_showing = {}

    def is_stale(post):
        if post.get("created_at_ms") is None and post["tweet_id"] < 2**22:
            return True
        least = world.popular_engagement
        hours = 168 if least is not None and (post.get("engagement_count") or 0) >= least else 48
        return request["requested_at_ms"] - posted_at(post) > hours * HOUR

    def shows_again(post):
        original = post.get("retweeted_tweet_id") or post["tweet_id"]
        if original not in first_showing:
            first_showing[original] = post
            return False
        return post.get("retweeted_tweet_id") or (world.one_copy and first_showing[original].get("retweeted_tweet_id"))

    def is_muted(post):
        texts = [Text(text) for text in (post.get("text"), post.get("quoted_text")) if text and mutes]
        return any(mute.matches(text) for text in texts for mute in mutes)

    run.remove("drop_duplicates", is_repeat(lambda post: post["tweet_id"]))
    run.remove(
        "core_data_hydration",
        lambda post: not post.get("author_id") or not ((post.get("text") or "").strip() or post.get("has_media")),
    )
    run.remove("age", is_stale)
    run.remove("self_tweet", lambda post: post.get("author_id") == request["user_id"])
    run.remove("retweet_deduplication", shows_again)
    run.remove(
        "ineligible_subscription",
        lambda post: post.get("subscription_author_id") and post["subscription_author_id"] not in subscribed,
    )
    run.remove("previously_seen_posts", lambda post: any(one in seen or one in world.seen for one in related(post)))
    if request.get("is_bottom_request") or world.always_served:
        run.remove(
            "previously_served_posts", lambda post: any(one in served or one in world.served for one in related(post))
        )
    run.remove("muted_keyword", is_muted)
    run.remove(
        "author_socialgraph",
        lambda post: any(post.get(role) in shunned for role in ("author_id", "retweeted_user_id", "quoted_user_id")),
    )
    if world.gated_authors:
        run.remove("author_gate", lambda post: post["author_id"] in world.gated_authors)


def baseline_score(request, post):
    if post.get("score") is not None:
        return post["score"]
    age_hours = max(request["requested_at_ms"] - posted_at(post), 0) / HOUR
    return (1 + math.log1p(max(post.get("engagement_count") or 0, 0))) * 2 ** (-age_hours / 6)


def top_k(run, scores):
    scored = [{**post, "score": score} for post, score in zip(run.posts, scores, strict=True)]
    run.posts = sorted(scored, key=lambda post: (True, 0) if math.isnan(post["score"]) else (False, -post["score"]))
    run.keep_first("top_k", run.world.top_k)


def visibility(run):
    def is_hidden(post):
        stays, post["warning"] = policy.judge(run.request, post, run.world)
        return not stays

    run.remove("vf", is_hidden)


def dedup_conversation(run):
    run.remove(
        "dedup_conversation",
        is_repeat(lambda post: min(filter(None, post.get("ancestors") or ()), default=post["tweet_id"])),
    )


def run_all(request, world=None):
    run = Run(request, world or World())
    pre_scoring(run)
    top_k(run, [baseline_score(request, post) for post in run.posts])
    visibility(run)
    dedup_conversation(run)
    run.keep_first("feed_size", run.world.feed_size)
    return run


def shown(posts):
    """What a viewer would see of a feed's posts, from either implementation."""
    return [(post["tweet_id"], post.get("warning")) for post in posts]
