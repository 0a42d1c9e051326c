"""The fault tests' traffic. Every request depends on every table, so a lookup that fails unnoticed shows."""

import pickle
import random
from functools import cache

from feedsieve.sandbox.traffic import make_request
from tests.support import HOUR, NOW, post, with_ids_renamed

VIEWERS = range(1, 9)
SEEN = {1, 2}
LABELS = {("post", 3): {"deleted"}, ("post", 4): {"gore"}, ("author", 105): {"author_suspended"}}
BLOCKED_COUNTRY = "AQ"
# Requests differ in their ids, scores and probes, but share this many bodies: making one costs as much as filtering it.
BODIES = 3 * len(VIEWERS) * 5
# Five minutes' worth, which outlasts any request. With all of them, rows would grow for as long as a run lasts.
BLOCKS_KEPT = 300


def suspended_in(generation):
    """The tables keep changing: each generation suspends one more author, and every viewer blocks another."""
    return 10**12 + generation


def blocked_in(generation):
    return 2 * 10**12 + generation


def features_of(viewer, generation):
    blocked = [106, *map(blocked_in, range(generation + 1)[-BLOCKS_KEPT:])]
    lists = {"blocked_user_ids": blocked, "followed_user_ids": [103, 104, 109], "muted_keywords": [f"word{viewer}"]}
    return lists | {
        "muted_user_ids": [],
        "blocked_by_user_ids": [],
        "subscribed_user_ids": [],
        "sensitive_media": "warn",
    }


def gated_authors(number):
    """New for each request, so that the cache hides no fault of the author source."""
    return [10**13 + 2 * number, 10**13 + 2 * number + 1]


def is_unreadable(number):
    return number % 23 == 7


def scorer_fault(number):
    return {3: "nan", 5: "none", 8: "garbage"}.get(number % 11)


def outside_score(score):
    """It reverses the baseline's order within each whole number, so probes stay on top."""
    return 2 * (score // 1) + 1 - score


def as_number(number, is_post):
    return number


def as_string(number, is_post):
    return f"at://posts.example/{number}" if is_post else f"did:plc:{number}"


def label(target, target_id, name, spell):
    return {"target": target, "target_id": spell(target_id, target == "post"), "label": name}


def stored_features(viewer, generation, spell):
    return with_ids_renamed(features_of(viewer, generation), spell)


def make(number, generation, poison=None):
    return with_probes(pickle.loads(pickled_body(number % BODIES)), number, generation, poison)


@cache
def pickled_body(number):
    return pickle.dumps(make_request(number, NOW, candidates=40, viewers=len(VIEWERS)))


def make_small(number, generation, poison=None):
    request = {
        "user_id": VIEWERS[number // 3 % len(VIEWERS)],
        "requested_at_ms": NOW,
        "is_bottom_request": number % 3 == 2,
        "candidates": [post(200 + index) for index in range(4)],
    }
    request = with_probes(request, number, generation, poison)
    if number % 5:  # most make no call to the author source
        del request["candidates"][-len(gated_authors(number)) :]
    if "user_features" in request:
        request["user_features"]["blocked_user_ids"] = [106, blocked_in(generation)]
    return request


def hidden_posts(request):
    """Those that no feed may hold or show, however degraded: by a verdict, a block that is never undone, or a mute."""
    return {
        one["tweet_id"]
        for one in request["candidates"]
        if one.get("visibility_reason") == {"kind": "child_safety"}
        or one["author_id"] == 106
        or one["text"] == f"Word{request['user_id']}!"
    }


def with_probes(request, number, generation, poison):
    """It has a post for each of the two authors of that generation."""
    rng, viewer = random.Random(number), request["user_id"]
    # Ids that no other page has: the served table then matters only to a redelivery, which it must not change.
    own = 10**6 + 100 * number
    for index, one in enumerate(request["candidates"]):
        one |= {"tweet_id": own + 10 + index, "created_at_ms": NOW, "score": rng.random(), "author_country": "NZ"}
        one.pop("retweeted_tweet_id", None)

    probes = [
        post(own, retweeted_tweet_id=1),
        post(own + 1, in_reply_to_tweet_id=2),
        post(3),
        post(own + 2, author_id=104, quoted_tweet_id=4),
        post(own + 3, author_id=105),
        post(own + 4, author_id=106),
        post(own + 5, text=f"Word{viewer}!"),
        post(own + 6, author_id=109, text=poison or ("boom" if number % 29 == 3 else "fine")),
        post(own + 90, visibility_reason={"kind": "child_safety"}, created_at_ms=NOW - 100 * HOUR),
        post(own + 91, quoted_tweet_id=own + 90, created_at_ms=NOW - 100 * HOUR),
        post(own + 92, retweeted_tweet_id=own + 91, in_network=True),
        post(own + 93, retweeted_tweet_id=own + 4, in_network=True),
        post(own + 94, quoted_tweet_id=own + 5, in_network=True),
        post(own + 98, author_id=suspended_in(generation), in_network=True),
        post(own + 99, author_id=blocked_in(generation)),
    ]
    probes = [one | {"author_country": "NZ"} for one in probes]
    probes += [post(own + 7 + n, author_id=author) for n, author in enumerate(gated_authors(number))]
    # A degraded page may serve the shared ids, so bottom requests go without the probes that have them.
    probes = probes[3:] if request["is_bottom_request"] else probes
    request["candidates"] += [one | {"score": 2 + rng.random()} for one in probes]
    request |= {"request_id": str(number), "seen_ids": [own + 10], "user_features": features_of(viewer, generation)}
    if number % 4 == 1:
        del request["user_features"]
    return request
