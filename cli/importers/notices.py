"""What a stream says later of posts and authors: that they were deleted, withheld or suspended."""

from feedsieve.schemas.records import Record

_POST_FIELDS = ("tweet_id", "retweeted_tweet_id", "quoted_tweet_id")
_AUTHOR_FIELDS = ("author_id", "retweeted_user_id", "quoted_user_id")


class Notices:
    """Labels, by the text of an id."""

    def __init__(self) -> None:
        self.on_posts: dict[str, list[str]] = {}
        self.on_authors: dict[str, list[str]] = {}

    def apply_to(self, post: Record) -> None:
        labels = {
            label
            for known, fields in ((self.on_posts, _POST_FIELDS), (self.on_authors, _AUTHOR_FIELDS))
            for field in fields
            if field in post
            for label in known.get(str(post[field]), ())
        }
        if labels:
            post["labels"] = sorted(labels.union(post.get("labels", ())))
