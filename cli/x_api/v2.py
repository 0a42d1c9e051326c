"""A v2 post as a candidate, whether its references are in `includes` or were flattened into it by twarc."""

from feedsieve.cli.x_api.fields import Json, as_quote, as_repost, plain_text, time_ms, total, withheld_labels
from feedsieve.schemas.records import Record

_COUNTS = ("retweet_count", "reply_count", "like_count", "quote_count")


class Page:
    def __init__(self, posts: list[Json], includes: Json) -> None:
        self._users = {str(user.get("id")): user for user in includes.get("users") or ()}
        self._posts = {str(post.get("id")): post for post in (*(includes.get("tweets") or ()), *posts)}

    def candidate_of(self, post: Json, depth: int = 0) -> Record:
        author = post.get("author") or self._users.get(str(post.get("author_id")), {})
        whole = post.get("note_tweet") or post
        links = [link for source in (post, whole) for link in (source.get("entities") or {}).get("urls") or ()]
        attachments = post.get("attachments") or {}
        candidate = {
            "tweet_id": post.get("id"),
            "author_id": post.get("author_id") or author.get("id"),
            "text": plain_text(whole.get("text"), links),
            "has_media": bool(attachments.get("media_keys") or attachments.get("media")) or None,
            "created_at_ms": time_ms(post.get("created_at")),
            "engagement_count": total(post.get("public_metrics") or {}, _COUNTS),
            "author_verified": author.get("verified"),
            "author_followers": (author.get("public_metrics") or {}).get("followers_count"),
            "labels": withheld_labels((post.get("withheld") or {}).get("country_codes")),
        }
        references = {reference["type"]: reference for reference in post.get("referenced_tweets") or ()}
        # A repost of a quote is as deep as a post shows.
        if depth < 2 and "quoted" in references:
            candidate = as_quote(candidate, self._referenced(references["quoted"], 2))
        if depth == 0 and "retweeted" in references:
            return as_repost(candidate, self._referenced(references["retweeted"], 1))
        if parent := references.get("replied_to", {}).get("id"):
            candidate["in_reply_to_tweet_id"] = parent
        above = [str(one) for one in (parent, post.get("conversation_id")) if one and str(one) != str(post.get("id"))]
        return candidate | {"ancestors": list(dict.fromkeys(above)) or None}

    def _referenced(self, reference: Json, depth: int) -> Record:
        return self.candidate_of({**reference, **self._posts.get(str(reference["id"]), {})}, depth)
