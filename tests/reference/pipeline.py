"""The stages, filter by filter."""

import copy
import math
from collections import Counter
from collections.abc import Callable, Container
from dataclasses import dataclass, field

from tests.reference import policy, rules
from tests.reference.mutes import Mute
from tests.reference.posts import (
    authors_by_post,
    content_of,
    copies_by_post,
    is_written_by_viewer,
    replied_to,
    texts_of,
    thread_ids,
    with_authors_filled_in,
    with_shown,
)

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
    refill_up_to: int = 500
    max_per_author: int = 0
    order: str = "score"
    dedup_content: bool = False
    self_tweet: bool = True
    rules: tuple = ()
    scrolled: Container = frozenset()  # the thread ids of the scroll's earlier pages
    depth: int = 0  # how many of the best went after scoring, for the page before


class Run:
    def __init__(self, request, world):
        self.request, self.world = request, world
        self.posts = with_authors_filled_in(request["candidates"])
        self.authors, self.copies = authors_by_post(self.posts), copies_by_post(self.posts)
        self.removed, self.funnel = [], []

    def branch(self):
        other = copy.copy(self)
        other.removed, other.funnel = list(self.removed), list(self.funnel)
        return other

    def page_size(self):
        return self.request.get("limit") or min(self.world.feed_size, self.world.top_k)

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

    def remove_with_shown(self, name, goes):
        self.remove(name, lambda post: any(map(goes, with_shown(post, self.copies))))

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
    return (post["tweet_id"] >> 22) + 1288834974657 if isinstance(post["tweet_id"], int) else 0


def has_time(post):
    return post.get("created_at_ms") is not None or posted_at(post) > 1288834974657


def related(post):
    return [one for one in (post["tweet_id"], post.get("retweeted_tweet_id"), post.get("in_reply_to_tweet_id")) if one]


def pre_scoring(run):
    request, world = run.request, run.world
    features = {name: value for name, value in (request.get("user_features") or {}).items() if value is not None}
    subscribed = set(features.get("subscribed_user_ids", ()))
    seen, served = set(request.get("seen_ids") or ()), set(request.get("served_ids") or ())
    mutes = [Mute(mute) for mute in features.get("muted_keywords", ())]
    shunned = {a for name in ("blocked", "muted", "blocked_by") for a in features.get(f"{name}_user_ids", ())} - {0}
    unmentionable = {a for name in ("blocked", "muted") for a in features.get(f"{name}_user_ids", ())} - {0}
    first_showing = {}

    def has_content(post):
        texts = [post.get("text"), post.get("quoted_text"), *(post.get("other_texts") or ())]
        return any((text or "").strip() for text in texts) or post.get("has_media") or post.get("quoted_tweet_id")

    def is_stale(post):
        if not has_time(post):
            return True
        if posted_at(post) - request["requested_at_ms"] > 24 * HOUR:
            return True
        least = world.popular_engagement
        hours = 168 if least is not None and (post.get("engagement_count") or 0) >= least else 48
        return request["requested_at_ms"] - posted_at(post) > hours * HOUR

    def is_in_doubt(post):
        return (
            post.get("author_id") in shunned
            or any(
                one.get("labels") or one.get("visibility_reason") is not None for one in with_shown(post, run.copies)
            )
            or policy.stored_labels(world.labels, post["tweet_id"], post.get("author_id"))
            or policy.stored_labels(world.labels, post.get("retweeted_tweet_id"), post.get("retweeted_user_id"))
        )

    def shows_again(post):
        original = post.get("retweeted_tweet_id") or post["tweet_id"]
        if original not in first_showing:
            if not is_in_doubt(post):
                first_showing[original] = post
            return False
        return post.get("retweeted_tweet_id") or (world.one_copy and first_showing[original].get("retweeted_tweet_id"))

    def is_muted(post):
        texts = texts_of(post) if mutes and post.get("author_id") != request["user_id"] else ()
        return any(mute.matches(text) for text in texts for mute in mutes)

    def involves_the_shunned(post):
        shown = [post.get(role) for role in ("author_id", "retweeted_user_id", "quoted_user_id")]
        if any(author in shunned for author in shown if author != request["user_id"]):
            return True
        return not is_written_by_viewer(request, post) and (
            any(author in shunned for author in replied_to(post, run.authors))
            or any(author in unmentionable for author in post.get("mentioned_user_ids") or ())
        )

    def is_locked(post):
        owner = post.get("subscription_author_id")
        return owner and owner not in (request["user_id"], *subscribed) and not is_written_by_viewer(request, post)

    run.remove("drop_duplicates", is_repeat(lambda post: post["tweet_id"]))
    run.remove(
        "core_data_hydration", lambda post: not (post["tweet_id"] and post.get("author_id") and has_content(post))
    )
    run.remove("age", is_stale)
    if world.self_tweet or (request.get("flags") or {}).get("self_tweet"):
        run.remove("self_tweet", lambda post: post.get("author_id") == request["user_id"])
    if rules.live(run):
        run.remove("feed_rules", lambda post: any(rules.all_hits(run, post, "drop")))
    run.remove("retweet_deduplication", shows_again)
    run.remove_with_shown("ineligible_subscription", is_locked)
    run.remove("previously_seen_posts", lambda post: any(one in seen or one in world.seen for one in related(post)))
    if (request.get("is_bottom_request") or world.always_served) and request.get("cursor") is None:
        run.remove(
            "previously_served_posts", lambda post: any(one in served or one in world.served for one in related(post))
        )
    run.remove_with_shown("muted_keyword", is_muted)
    run.remove_with_shown("author_socialgraph", involves_the_shunned)
    if world.gated_authors:
        run.remove("author_gate", lambda post: post["author_id"] in world.gated_authors)
    if request.get("cursor") is not None:
        run.remove(
            "previously_served_posts",
            lambda post: any(one in served or one in world.scrolled for one in thread_ids(post)),
        )


def baseline_score(request, post):
    if post.get("score") is not None:
        return post["score"]
    age_hours = max(request["requested_at_ms"] - posted_at(post), 0) / HOUR
    return (1 + math.log1p(max(post.get("engagement_count") or 0, 0))) * 2 ** (-age_hours / 6)


def rank(run, scores):
    # Where the copies of a post give different warnings, those that reached scoring come first.
    reached = set(map(id, run.posts))
    run.copies = {one: sorted(posts, key=lambda post: id(post) not in reached) for one, posts in run.copies.items()}
    scored = [{**post, "score": score} for post, score in zip(run.posts, scores, strict=True)]

    def place(post):
        if run.world.order == "newest":
            return (False, -posted_at(post)) if has_time(post) else (True, 0)
        return (True, 0) if math.isnan(post["score"]) else (False, -post["score"])

    run.posts = sorted(scored, key=place)


def rounds(run):
    """Each top_k to try."""
    count = max(run.world.top_k, run.request.get("limit") or 0)
    most = max(count, run.world.refill_up_to) + run.world.depth
    yield (count := count if run.world.refill_up_to > count else most)
    while count < min(most, len(run.posts)):
        count = min(3 * count, most)
        yield count


def one_round(ranked, count):
    run = ranked.branch()

    def is_hidden(post):
        stays, post["warnings"] = policy.judge(run.request, post, run.world, run.authors, run.copies)
        return not stays

    run.keep_first("top_k", count)
    run.remove("vf", is_hidden)
    return run


def fills_the_page(run):
    rehearsal = run.branch()
    thin_out(rehearsal)
    return len(rehearsal.posts) >= run.page_size() + (run.request.get("cursor") is not None)


def visibility(ranked):
    for count in rounds(ranked):
        if fills_the_page(run := one_round(ranked, count)):
            break
    return run


def thin_out(run):
    taken, by_author = set(), Counter()

    def shares_a_thread(post):
        if taken & thread_ids(post):
            return True
        taken.update(thread_ids(post))
        return False

    def is_one_too_many(post):
        by_author[post.get("author_id")] += 1
        return post.get("author_id") and by_author[post["author_id"]] > run.world.max_per_author

    run.remove("dedup_conversation", shares_a_thread)
    if run.world.dedup_content:
        says_again = is_repeat(content_of)
        run.remove("dedup_content", lambda post: content_of(post) and says_again(post))
    if run.world.max_per_author:
        run.remove("author_cap", is_one_too_many)


def cut_and_warn(run):
    run.keep_first("feed_size", run.page_size())
    has_rules = (run.request.get("flags") or {}).get("feed_rules") is not False
    for post in run.posts:
        by_rules = rules.all_hits(run, post, "warn") if has_rules else ()
        post["warnings"] = list(dict.fromkeys([*post.get("warnings", ()), *by_rules]))
        post["warning"] = next(iter(post["warnings"]), None)


def run_all(request, world=None):
    run = Run(request, world or World())
    pre_scoring(run)
    rank(run, [baseline_score(request, post) for post in run.posts])
    run = visibility(run)
    thin_out(run)
    cut_and_warn(run)
    return run


def shown(posts):
    """What a viewer would see of a feed's posts, from either implementation."""
    return [(post["tweet_id"], post.get("warning")) for post in posts]
