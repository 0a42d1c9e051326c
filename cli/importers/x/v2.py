"""A v2 post, whether its references are in `includes` or were flattened into it by twarc."""

from collections.abc import Iterable

from feedsieve.cli.importers.fields import Json, items, total
from feedsieve.cli.importers.post import as_quote, joined
from feedsieve.cli.importers.x.fields import common_fields, plain_text, reposting, withheld_labels
from feedsieve.schemas.model.records import Record

_COUNTS = ("retweet_count", "reply_count", "like_count", "quote_count")


def _by(key: str, objects: Iterable[Json]) -> dict[str, Json]:
    return {str(one[key]).lower(): one for one in objects if isinstance(one, dict) and key in one}


def _entities(name: str, *sources: Json) -> list[Json]:
    return [entity for source in sources for entity in items(source.get("entities") or {}, name)]


class Page:
    def __init__(self, posts: list[Json], includes: Json) -> None:
        self._users = _by("id", items(includes, "users"))
        self._users_by_name = _by("username", items(includes, "users"))
        self._posts = _by("id", [*items(includes, "tweets"), *posts])
        self._media = _by("media_key", items(includes, "media"))
        self._polls = _by("id", items(includes, "polls"))

    def post_of(self, tweet: Json, depth: int = 0) -> Record:
        post = self._by_itself(tweet)
        references = {reference["type"]: reference for reference in items(tweet, "referenced_tweets")}
        # A repost of a quote is as deep as a post shows.
        if depth < 2 and "quoted" in references:
            post = as_quote(post, self.post_of(self._whole(references["quoted"]), 2))
        if depth == 0 and "retweeted" in references:
            return reposting(post, self.post_of(self._whole(references["retweeted"]), 1))
        post["in_reply_to_user_id"] = tweet.get("in_reply_to_user_id")
        if "replied_to" in references:
            parent = self._whole(references["replied_to"])
            root = self._posts.get(str(tweet.get("conversation_id")), {})
            post["in_reply_to_tweet_id"] = parent["id"]
            post["in_reply_to_user_id"] = post["in_reply_to_user_id"] or parent.get("author_id")
            post["ancestor_user_ids"] = [parent.get("in_reply_to_user_id"), root.get("author_id")]
        return post

    def _whole(self, reference: Json) -> Json:
        return {**reference, **self._posts.get(str(reference["id"]), {})}

    def _by_itself(self, tweet: Json) -> Record:
        author = tweet.get("author") or self._users.get(str(tweet.get("author_id")), {})
        whole, attachments = tweet.get("note_tweet") or tweet, tweet.get("attachments") or {}
        links = _entities("urls", tweet, whole)
        media = items(attachments, "media") or [self._media.get(key, {}) for key in items(attachments, "media_keys")]
        polls = [
            attachments.get("poll") or {},
            *(self._polls.get(str(key), {}) for key in items(attachments, "poll_ids")),
        ]
        choices = [option.get("label") for poll in polls for option in items(poll, "options")]
        post = common_fields(tweet, author, [*links, tweet.get("article") or {}], media, choices) | {
            "author_id": tweet.get("author_id") or author.get("id"),
            "text": plain_text(whole.get("text"), links),
            "has_media": bool(media) or None,
            "conversation_id": tweet.get("conversation_id"),
            "mentioned_user_ids": [self._id_of(mention) for mention in _entities("mentions", tweet, whole)],
            "engagement_count": total(tweet.get("public_metrics") or {}, _COUNTS),
            "author_followers": (author.get("public_metrics") or {}).get("followers_count"),
        }
        for source in (tweet, author):
            post = joined(post, labels=withheld_labels(items(source.get("withheld") or {}, "country_codes")))
        return post

    def _id_of(self, mention: Json) -> object:
        return mention.get("id") or self._users_by_name.get(mention.get("username", "").lower(), {}).get("id")
