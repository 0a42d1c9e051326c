"""Seeded requests that look like real ones, for `demo --watch`, the benchmark and the fault tests."""

import random
from collections.abc import Sequence
from functools import cache

from feedsieve.schemas.model.records import Record
from feedsieve.schemas.model.snowflake import EPOCH_MS, LOW_BITS

HOUR_MS = 3_600_000

_EMOJI = [*"😂🔥🎉👀😭✨🙏💯🚀🍋", "❤️", "👍🏽", "🇵🇹", "🇯🇵", "🧑‍🍳", "☀️"]
_COMMON = "the a to and of in is it for on that this with my you we at be so but not just it's don't".split()  # noqa: SIM905
# Consonants, vowels, and what stands between words.
_LATIN = ("bcdfghklmnprstvw", [*"aeiou" * 20, "é"], " ")
_OTHER_SCRIPTS = [
    ("бвгдзклмнпрстх", "аеиоуыяйё", " "),
    ("日本今天気新時間電車学校映画", "のはをにがでとパンカー", ""),
    ("بتجدرسعفقكلمن", "اوي", " "),
    ("कगचजतदनपबमरलस", "ािीुेो", " "),
    ("가나다라마바사한국커피", "는을이가요서", " "),
    ("กขคงจดตนบปมรลส", "าิีู่้", ""),
]


def snowflake(time_ms: int, rng: random.Random) -> int:
    return (time_ms - EPOCH_MS) << LOW_BITS | rng.getrandbits(LOW_BITS)


@cache
def _vocabularies() -> list[tuple[list[str], str]]:
    rng = random.Random(0)

    def words(consonants: str, vowels: str | list[str], count: int) -> list[str]:
        lengths = (rng.randint(2, 4) for _ in range(count))
        return ["".join(rng.choice(consonants) + rng.choice(vowels) for _ in range(length)) for length in lengths]

    others = [(words(consonants, vowels, 3000), gap) for consonants, vowels, gap in _OTHER_SCRIPTS]
    return [(words(*_LATIN[:2], 6000) + _COMMON * 160, " "), *others]


def _topic_word(rng: random.Random) -> str:
    return _vocabularies()[0][0][rng.randrange(6000)]


def _text(rng: random.Random) -> str:
    is_latin = rng.random() >= 1 / 6
    vocabulary, gap = _vocabularies()[0] if is_latin else rng.choice(_vocabularies()[1:])
    text = gap.join(rng.choices(vocabulary, k=rng.randint(8, 32) if is_latin else rng.randint(5, 14)))
    text = text.capitalize() + rng.choice(".!?,")
    for share, extra in ((0.2, " #{}"), (0.15, " @{}"), (0.15, " https://{}.example/a/1b2c3d")):
        if rng.random() < share:
            text += extra.format(_topic_word(rng))
    return f"{text} {rng.choice(_EMOJI)}" if rng.random() < 1 / 3 else text


def _mutes(rng: random.Random, count: int) -> list[str]:
    shapes = [*["{}"] * 12, *["{} {}"] * 3, "#{}", "@{}", "{}.example"]
    mutes = [rng.choice(shapes).format(_topic_word(rng), _topic_word(rng)) for _ in range(count - count // 10)]
    others = [rng.choice(rng.choice(_vocabularies()[1:])[0]) for _ in range(count // 10)]
    return mutes + ([rng.choice(_EMOJI), *others[1:]] if others else [])


def impressions_of(user_id: int, now_ms: int) -> Sequence[int]:
    """What this viewer has seen. Their requests offer some of these again."""
    return _impressions(user_id, now_ms // HOUR_MS * HOUR_MS)


@cache
def _impressions(user_id: int, hour_ms: int) -> list[int]:
    rng = random.Random(f"impressions {user_id}")
    return [snowflake(hour_ms - rng.randrange(40 * HOUR_MS), rng) for _ in range(5000)]


def make_request(
    number: int, now_ms: int, *, seed: int = 0, candidates: int = 1500, muted_words: int = 20, viewers: int = 100
) -> Record:
    """The viewer is 1 + number % viewers."""
    rng, user_id = random.Random(f"request {seed} {number}"), 1 + number % viewers
    authors = [rng.randrange(10**6, 10**12) for _ in range(4000)]
    seen_before, posts = impressions_of(user_id, now_ms), list[Record]()
    for _ in range(candidates):
        posts.append(_candidate(rng, now_ms, user_id, authors, seen_before, posts))
    seen_ids = [post["tweet_id"] for post in rng.sample(posts, min(candidates // 12, 500))]
    return {
        "request_id": f"request-{seed}-{number}",
        "user_id": user_id,
        "requested_at_ms": now_ms,
        "is_bottom_request": number % 3 == 2,
        "seen_ids": seen_ids + [snowflake(now_ms - HOUR_MS, rng) for _ in range(500 - len(seen_ids))],
        "country_code": "DE",
        "user_features": {
            "muted_keywords": _mutes(rng, muted_words),
            "blocked_user_ids": authors[:200],
            "followed_user_ids": authors[200:500],
            "subscribed_user_ids": authors[200:210],
        },
        "candidates": posts,
    }


def _candidate(
    rng: random.Random, now_ms: int, user_id: int, authors: list[int], seen_before: Sequence[int], earlier: list[Record]
) -> Record:
    kind, origin = rng.random(), rng.random()
    if earlier and kind < 0.04:
        return rng.choice(earlier)
    tweet_id = rng.choice(seen_before) if origin < 0.08 else snowflake(now_ms - rng.randrange(60 * HOUR_MS), rng)
    post: Record = {
        "tweet_id": tweet_id,
        "author_id": user_id if origin > 0.995 else rng.choice(authors),
        "text": _text(rng),
        "engagement_count": int(rng.paretovariate(0.7)) % 10**7,
    }
    other = snowflake(now_ms - rng.randrange(60 * HOUR_MS), rng)
    if earlier and kind < 0.08:
        source = rng.choice(earlier)
        post |= {"retweeted_tweet_id": source["tweet_id"], "retweeted_user_id": source["author_id"]}
    elif kind < 0.18:
        post |= {"retweeted_tweet_id": other, "retweeted_user_id": rng.choice(authors)}
    elif earlier and kind < 0.33:
        root = rng.choice(earlier[:60])["tweet_id"]
        post |= {"in_reply_to_tweet_id": other, "ancestors": [other, root]}
    elif kind < 0.39:
        post |= {"quoted_tweet_id": other, "quoted_user_id": rng.choice(authors), "quoted_text": _text(rng)}
    elif kind < 0.40:
        post["subscription_author_id"] = post["author_id"]
    elif kind < 0.41:
        post["text"] = None
    elif kind < 0.44:
        post["labels"] = [rng.choice(["spam", "nsfw", "gore", "possible_spam", "withheld:DE", "withheld:FR"])]
    elif kind < 0.45:
        post["visibility_reason"] = {"kind": "gore", "action": rng.choice(["drop", "interstitial"])}
    elif kind < 0.65:
        post["has_media"] = True
    return post


def by_id(request: Record) -> tuple[Record, list[Record]]:
    """The request with only what depends on its viewer, and the posts that the table must have for it."""
    slim = ("tweet_id", "score", "in_network")
    candidates = [{name: post[name] for name in slim if name in post} for post in request["candidates"]]
    posts = {post["tweet_id"]: post for post in reversed(request["candidates"])}
    return request | {"candidates": candidates}, list(reversed(posts.values()))
