"""Makes the feed of a finished page."""

from feedsieve.filters.engine.context import Context
from feedsieve.schemas import Feed, FeedPost
from feedsieve.schemas.catalog import STRING_IDS_SINCE
from feedsieve.schemas.columns.columns import Columns
from feedsieve.schemas.wire.candidate_table import cut


def feed_of(context: Context, page: Columns) -> Feed:
    """It has every field, whatever version its request was in."""
    columns = page.ids_as_spelt("tweet_id"), page.ids_as_spelt("author_id"), page.score.tolist(), page.rows.tolist()
    warnings_of = context.warnings.get
    posts: list[FeedPost] = [
        {
            "tweet_id": tweet_id,
            "author_id": author_id or None,
            "score": score if score == score else None,
            "payload": None,
            "warning": own[0] if (own := warnings_of(row)) else None,
            "warnings": own or [],
        }
        for tweet_id, author_id, score, row in zip(*columns, strict=True)
    ]
    if page.uses("payload"):
        for post, has, span in zip(posts, page.has("payload").tolist(), page.column("payload").tolist(), strict=True):
            post["payload"] = cut(page.texts, span) if has else None
    return {
        "request_id": context.request.request_id,
        "attempt": context.attempt,
        "user_id": context.scanned.user_id_as_spelt(),
        "posts": posts,
        "degraded": context.degraded,
        "funnel": context.funnel,
        "cursor": context.next_cursor,
        "profile": context.carried.profile or None,
        "settings": context.carried.settings,
    }


def version_for_stored_ids(context: Context, page: Columns) -> int:
    """A request of numbers alone may name a post whose author has a string id."""
    if context.candidates.filled_in and any(isinstance(one, str) for one in page.ids_as_spelt("author_id")):
        return STRING_IDS_SINCE
    return 1
