"""Graphs of reposts, quotes and replies with some posts hidden, and what a viewer would see of a feed of them.

It knows no filter, and shares no code with the reference implementation, so the two cannot share a mistake.
"""

import random
from dataclasses import dataclass, field

from tests.support import HOUR, NOW

VIEWER = 9
MUTED_WORD = "zebra"
# How a post is hidden. After these, a reply to it must go too.
UNSAFE = ["upstream", "upstream with no action", "label", "stored label", "stored author label"]
SHUNNED = ["blocked_user_ids", "muted_user_ids", "blocked_by_user_ids", "stored blocks", "stored mutes"]
WAYS = [*UNSAFE, *SHUNNED, "word", "word in alt text", "subscribers", "withheld"]
NOT_FOR_SAFETY = [
    *("drop_duplicates", "core_data_hydration", "age", "self_tweet", "feed_rules", "retweet_deduplication"),
    *("previously_seen_posts", "previously_served_posts", "author_gate", "dedup_conversation"),
]


def exposed(candidates, served_ids):
    """The ids of all that a viewer would see of these posts: each of them, what it reposts or quotes, and so on."""
    seen, waiting = set(), list(served_ids)
    while waiting:
        if (one := waiting.pop()) and one not in seen:
            seen.add(one)
            copies = [post for post in candidates if post["tweet_id"] == one]
            waiting += [post.get(field) for post in copies for field in ("retweeted_tweet_id", "quoted_tweet_id")]
    return seen


@dataclass
class Graph:
    request: dict
    hidden: dict = field(default_factory=dict)  # how, by id
    behind_warning: set = field(default_factory=set)
    labels: list = field(default_factory=list)
    relations: list = field(default_factory=list)

    def leaks(self, posts):
        """`posts` are a feed's, with numbers for ids."""
        candidates, found = self.request["candidates"], []
        for post in posts:
            seen = exposed(candidates, [post["tweet_id"]])
            found += [f"{post['tweet_id']} shows {one}: {self.hidden[one]}" for one in seen & self.hidden.keys()]
            if seen & self.behind_warning and not post["warning"]:
                found.append(f"{post['tweet_id']} has no warning")
            for reply in (one for one in candidates if one["tweet_id"] in seen):
                for above in (reply.get("in_reply_to_tweet_id"), *reply.get("ancestors", ())):
                    if self.hidden.get(above) in (*UNSAFE, *SHUNNED):
                        found.append(f"{post['tweet_id']} shows a reply to {above}: {self.hidden[above]}")
        return found


def make_graph(seed):
    """Its posts, their authors and its viewer are its own, so that many graphs can share one set of tables."""
    rng = random.Random(seed)
    first = 1000 * (seed + 1)
    ids, viewer = range(first, first + rng.randint(5, 60)), first + VIEWER + 900
    features = {"muted_keywords": [MUTED_WORD], "followed_user_ids": [], **{name: [] for name in SHUNNED[:3]}}
    request = {"request_id": f"graph-{seed}", "user_id": viewer, "requested_at_ms": NOW, "country_code": "DE"}
    graph, candidates = Graph(request | {"user_features": features, "limit": rng.choice([None, 3, 100])}), []

    def author_of(one):
        return one + 500

    def perhaps(share, **fields):
        return fields if rng.random() < share else {}

    for one in ids:
        post = {"tweet_id": one, "author_id": author_of(one), "text": f"post {one}", "score": rng.random()}
        post["created_at_ms"] = NOW - HOUR * (100 if rng.random() < 0.2 else 1)
        for role, share in (("retweeted", 0.25), ("quoted", 0.25), ("in_reply_to", 0.15)):
            if rng.random() < share:
                post[f"{role}_tweet_id"] = other = rng.choice(ids)
                post |= perhaps(0.4, **{f"{role}_user_id": author_of(other)})
        post |= perhaps(0.05, ancestors=[rng.choice(ids)]) | perhaps(0.2, in_network=rng.random() < 0.7)
        if rng.random() < 0.6:
            features["followed_user_ids"].append(author_of(one))
        whole = dict(post)
        if rng.random() < 0.15:
            graph.hidden[one] = way = rng.choice(WAYS)
            whole |= _hide(graph, post, way)
        elif rng.random() < 0.08:
            graph.behind_warning.add(one)
            whole |= rng.choice([{"labels": ["gore"]}, {"visibility_reason": {"kind": "k", "action": "interstitial"}}])
        candidates.append(whole)
        if rng.random() < 0.2:  # another source knows less of the same post
            candidates.append({name: value for name, value in post.items() if name == "tweet_id" or rng.random() < 0.8})
    rng.shuffle(candidates)
    graph.request |= {"candidates": candidates, "seen_ids": rng.sample(ids, 2)}
    return graph


def _hide(graph, post, way):
    """The fields that the post gets for it."""
    author, viewer = post["author_id"], graph.request["user_id"]
    if way.endswith("_user_ids"):
        graph.request["user_features"][way].append(author)
    elif way in ("stored blocks", "stored mutes"):
        graph.relations.append({"user_id": viewer, "kind": way.split()[1], "target": author})
    elif way == "stored label":
        graph.labels.append({"target": "post", "target_id": post["tweet_id"], "label": "deleted"})
    elif way == "stored author label":
        graph.labels.append({"target": "author", "target_id": author, "label": "author_suspended"})
    return {
        "upstream": {"visibility_reason": {"kind": "child_safety", "action": "drop"}},
        "upstream with no action": {"visibility_reason": {}},
        "label": {"labels": ["hate"]},
        "withheld": {"labels": ["withheld:DE"]},
        "word": {"text": f"a {MUTED_WORD}!"},
        "word in alt text": {"other_texts": [MUTED_WORD]},
        "subscribers": {"subscription_author_id": author},
    }.get(way, {})
