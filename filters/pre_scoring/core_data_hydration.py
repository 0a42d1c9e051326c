"""Removes posts with no id, no author or no content."""

from feedsieve.filters.engine.base import Filter
from feedsieve.filters.engine.verdict import Verdict
from feedsieve.schemas import Batch, Request

# No table can hold anything against such a post.
NO_ID = "its id is 0, which stands for no post"


class CoreDataHydration(Filter):
    def apply(self, request: Request, batch: Batch) -> Verdict:
        has_text = batch.has_text("text", "quoted_text", "other_texts")
        has_content = has_text | batch.is_true("has_media") | (batch.quoted_tweet_id != 0)
        return (
            Verdict(batch)
            .remove(batch.tweet_id == 0, NO_ID)
            .remove(batch.author_id == 0, "it has no author")
            .remove(~has_content, "it has no text, no media and no quoted post")
        )
