"""The posts that requests name by id. Each generation edits, deletes and adds some.

Requests offer a post for several generations before it changes, so every worker has the old one in its cache.
"""

import random
from typing import NamedTuple

from tests.faults import world
from tests.support import post

# A post is offered from this many generations before it changes, and written well before that.
OFFERED_AHEAD, WRITTEN_AHEAD = 5, 7
MUTED_BY_ALL = " ".join(f"Word{viewer}!" for viewer in world.VIEWERS)
_FOLLOWED = 103


def stored(tweet_id, **fields):
    return post(tweet_id, author_id=_FOLLOWED, author_country="NZ") | fields


FINE = stored(9001)
NEVER_CHANGED = [
    FINE,
    stored(9002, author_id=9102),
    stored(9003, author_id=105),
    stored(9004, author_id=106),
    stored(9005, text=MUTED_BY_ALL),
]
NEVER_WRITTEN = stored(9006)


class Change(NamedTuple):
    generation: int
    what: str
    candidate: dict  # as it would be sent whole, while it may be shown
    before: list  # the posts that are written ahead
    write: dict | int  # the post to send, or the id to delete
    is_sent_whole: bool = False

    @property
    def hides(self):
        return self.write is not self.candidate


def changes_in(generation):
    first = 5 * 10**11 + 10 * generation
    edited, deleted, new, whole, original, quoted = (stored(first + n) for n in range(6))
    repost = stored(first + 6, retweeted_tweet_id=original["tweet_id"], retweeted_user_id=_FOLLOWED)
    quote = stored(first + 7, quoted_tweet_id=quoted["tweet_id"], quoted_user_id=_FOLLOWED)
    muted = {"text": MUTED_BY_ALL}
    return [
        Change(generation, "a post that was edited to hold a muted word", edited, [edited], edited | muted),
        Change(generation, "a deleted post", deleted, [deleted], deleted["tweet_id"]),
        Change(generation, "a post that was not written yet", new, [], new),
        Change(generation, "a repost of what was edited to be muted", repost, [original, repost], original | muted),
        Change(generation, "a quote of a deleted post", quote, [quoted, quote], quoted["tweet_id"]),
        Change(generation, "a deleted post that came whole", whole, [], whole["tweet_id"], is_sent_whole=True),
    ]


def written_ahead_in(generation):
    """The first generation also writes what those before it would have."""
    first = generation + WRITTEN_AHEAD if generation else 0
    changes = [change for one in range(first, generation + WRITTEN_AHEAD + 1) for change in changes_in(one)]
    return [one for change in changes for one in change.before] + NEVER_CHANGED * (not generation)


def is_by_id(number):
    return number % 13 < 4


def has_only_ids(number):
    return number % 13 < 2


def changes_offered(number, generation):
    """Those that the request must show, and some that are under way or still to come."""
    both = changes_in(generation) + changes_in(generation + 1 + number // 13 % OFFERED_AHEAD)
    return [change for change in both if not (change.is_sent_whole and has_only_ids(number))]


def with_stored_posts(request, number, generation):
    """The request as it would be with every post whole, and none hidden by a change."""
    rng = random.Random(number)
    posts = [*NEVER_CHANGED, NEVER_WRITTEN, *(change.candidate for change in changes_offered(number, generation))]
    posts = [one | {"score": 2 + rng.random(), "in_network": one["author_id"] == _FOLLOWED} for one in posts]
    # These posts are on many pages, and the checker does not follow what was served.
    return request | {
        "candidates": request["candidates"] * (not has_only_ids(number)) + posts,
        "is_bottom_request": False,
    }


def bare_ids(number, generation):
    changing = [change.candidate for change in changes_offered(number, generation) if not change.is_sent_whole]
    return {one["tweet_id"] for one in (*NEVER_CHANGED, NEVER_WRITTEN, *changing)}


def by_id(request, number, generation):
    bare, given = bare_ids(number, generation), ("tweet_id", "score", "in_network")
    posts = [{name: one[name] for name in given} if one["tweet_id"] in bare else one for one in request["candidates"]]
    return request | {"candidates": posts}
