"""The demo's sample: one viewer's request, with something in it for every filter to remove."""

import random
from itertools import product

from feedsieve.sandbox.traffic import HOUR_MS, snowflake
from feedsieve.schemas import Feed
from feedsieve.schemas.model.records import Record

VIEWER = 42
MUTED_POST_TEXT = "Get rich by Friday with #CryptoGiveaway"

SETTINGS = {"FEEDSIEVE_SELECTION_MAX_PER_AUTHOR": "2", "FEEDSIEVE_POSTS_ENABLED": "true"}

_BLOCKED, _MUTED, _PROLIFIC, _FOLLOWED = 666, 667, 200, range(100, 110)
_SUBJECTS = ["sourdough starter", "night train", "tomato plant", "chess opening", "garden shed", "old bicycle"]
_OPENINGS = ["Notes on my {}", "Day nine with the {}", "Nobody warned me about the {}", "In praise of the {}"]
_ENDINGS = ["", " 🎉", ", a thread"]


def sample_request(now_ms: int) -> Record:
    """It starts a scroll."""
    rng = random.Random(7)

    def post(text: str, hours_old: float = 0, **fields: object) -> Record:
        created = now_ms - round((hours_old or rng.uniform(0.2, 20)) * HOUR_MS)
        defaults = {"author_id": rng.randrange(100, 130), "engagement_count": int(rng.paretovariate(0.8))}
        return {"tweet_id": snowflake(created, rng), "text": text, **defaults, **fields}

    def popular(text: str, **fields: object) -> Record:
        return post(text, hours_old=0.5, **{"engagement_count": 4000, **fields})

    posts = [post(opening.format(subject) + end) for subject, opening, end in product(_SUBJECTS, _OPENINGS, _ENDINGS)]
    rng.shuffle(posts)
    original, thread = popular("The comet is visible tonight, low in the west"), [posts[5]["tweet_id"]]
    posts += [
        posts[0],
        post("  "),
        post("Last week's news", hours_old=130),
        post("My own post", author_id=VIEWER),
        original,
        post(original["text"], retweeted_tweet_id=original["tweet_id"], retweeted_user_id=original["author_id"]),
        post("For subscribers: the full recipe", author_id=120, subscription_author_id=120),
        popular(MUTED_POST_TEXT),
        popular("SPOILERS for the finale below"),
        popular("今日のネタバレ注意"),
        popular("You again?", author_id=_BLOCKED),
        popular("Worth a read", quoted_tweet_id=posts[1]["tweet_id"], quoted_user_id=_MUTED),
        popular("Click here to win a phone", labels=["spam"]),
        popular("Knee surgery, step by step", author_id=_FOLLOWED[0], has_media=True, labels=["gore"]),
        popular("Removed by an upstream system", visibility_reason={"kind": "hate", "action": "drop"}),
        popular("The best reply in the thread", ancestors=thread, engagement_count=9000),
        popular("A lesser reply in the thread", ancestors=thread),
        popular("Hyvää huomenta kaikille", tags=["lang:fi"]),
        *(popular(f"Live from the harbour, part {part}", author_id=_PROLIFIC) for part in (1, 2, 3, 4)),
    ]
    features = {
        "muted_keywords": ["crypto giveaway", "spoilers", "ネタバレ"],
        "blocked_user_ids": [_BLOCKED],
        "muted_user_ids": [_MUTED],
        "followed_user_ids": list(_FOLLOWED),
        "rules": [{"name": "my languages", "tags": ["lang:*"], "unless_tags": ["lang:en", "lang:ja"]}],
    }
    page = {"request_id": "page-1", "user_id": VIEWER, "requested_at_ms": now_ms, "cursor": ""}
    return page | {"user_features": features, "candidates": posts}


def next_page(request: Record, feed: Feed) -> Record:
    """It offers the same candidates, as a ranker that knows nothing of the first page would."""
    return request | {"request_id": "page-2", "cursor": feed["cursor"]}
