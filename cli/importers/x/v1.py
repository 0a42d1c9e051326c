"""A v1.1 status as a post."""

from feedsieve.cli.importers.fields import Json, items, total
from feedsieve.cli.importers.post import as_quote, joined
from feedsieve.cli.importers.x.fields import common_fields, exact_id, plain_text, reposting, withheld_labels
from feedsieve.schemas.model.records import Record

_COUNTS = ("retweet_count", "favorite_count", "reply_count", "quote_count")


def is_status(post: Json) -> bool:
    return any(key in post for key in ("id_str", "user", "full_text", "retweeted_status"))


def post_of(status: Json) -> Record:
    whole = status.get("extended_tweet") or status
    entities, user = whole.get("entities") or {}, status.get("user") or {}
    links, media = items(entities, "urls"), items(whole.get("extended_entities") or entities, "media")
    cards = [link.get("unwound") or {} for link in links]
    choices = [option.get("text") for poll in items(entities, "polls") for option in items(poll, "options")]
    post = common_fields(status, user, cards, media, choices) | {
        "author_id": exact_id(user),
        "text": plain_text(whole.get("full_text") or status.get("text"), [*links, *media]),
        "has_media": bool(media) or None,
        "in_reply_to_tweet_id": exact_id(status, "in_reply_to_status_id"),
        "in_reply_to_user_id": exact_id(status, "in_reply_to_user_id"),
        "mentioned_user_ids": [exact_id(mention) for mention in items(entities, "user_mentions")],
        "quoted_tweet_id": exact_id(status, "quoted_status_id"),
        "engagement_count": total(status, _COUNTS),
        "author_followers": user.get("followers_count"),
    }
    for source in (status, user):
        post = joined(post, labels=withheld_labels(items(source, "withheld_in_countries")))
    if quoted := status.get("quoted_status"):
        post = as_quote(post, post_of(quoted))
    if original := status.get("retweeted_status"):
        post = reposting(post, post_of(original))
    return post
