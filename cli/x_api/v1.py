"""A v1.1 status as a candidate."""

from feedsieve.cli.x_api.fields import Json, as_quote, as_repost, exact_id, plain_text, time_ms, total, withheld_labels
from feedsieve.schemas.records import Record

_COUNTS = ("retweet_count", "favorite_count", "reply_count", "quote_count")


def is_status(post: Json) -> bool:
    return any(key in post for key in ("id_str", "user", "full_text", "retweeted_status"))


def candidate_of(status: Json) -> Record:
    whole = status.get("extended_tweet") or status
    entities, user = whole.get("entities") or {}, status.get("user") or {}
    media = (whole.get("extended_entities") or entities).get("media") or []
    parent = exact_id(status, "in_reply_to_status_id")
    candidate = {
        "tweet_id": exact_id(status),
        "author_id": exact_id(user),
        "text": plain_text(whole.get("full_text") or status.get("text"), [*(entities.get("urls") or ()), *media]),
        "has_media": bool(media) or None,
        "created_at_ms": time_ms(status.get("created_at")),
        "in_reply_to_tweet_id": parent,
        "ancestors": [parent] if parent else None,
        "quoted_tweet_id": exact_id(status, "quoted_status_id"),
        "engagement_count": total(status, _COUNTS),
        "author_verified": user.get("verified"),
        "author_followers": user.get("followers_count"),
        "labels": withheld_labels(status.get("withheld_in_countries")),
    }
    if quoted := status.get("quoted_status"):
        candidate = as_quote(candidate, candidate_of(quoted))
    if original := status.get("retweeted_status"):
        candidate = as_repost(candidate, candidate_of(original))
    return candidate
