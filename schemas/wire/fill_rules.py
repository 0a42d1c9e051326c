"""Which fields count when a candidate is filled in from the posts table. Both twins go by these."""

# The table is read this many links away from a candidate.
MAX_LINKS = 10
NAMING = ("retweeted_tweet_id", "in_reply_to_tweet_id", "ancestors", "quoted_tweet_id")
# In any other field, what the request gives takes the stored value's place.
ADDED_UP = ("labels", "tags")
# What a repost with no text takes from its original, beside its tags.
SHOWN_IN_A_REPOST = (
    *("text", "has_media", "other_texts", "mentioned_user_ids", "engagement_count", "conversation_id"),
    *("quoted_tweet_id", "quoted_user_id", "quoted_text"),
)
TOO_LARGE = "candidates: filled in from the posts table, they are over the limit of {:,} bytes (limits.message_bytes)"


def tags_shown_in_a_quote(tags: list[str] | None) -> list[str]:
    """Those by which a rule blocks the quoted post's source. Its language or audience is not the quote's."""
    return [tag for tag in tags or () if tag.lower().startswith(("server:", "account:", "label:"))]
