"""Filters of one's own: two on columns, and one that looks at a post at a time."""

from feedsieve.filters import Filter, PostFilter, Verdict
from feedsieve.schemas import Batch, Post, Request


class MinEngagement(Filter):
    def __init__(self, least: int) -> None:
        self.least = least

    def apply(self, request: Request, batch: Batch) -> Verdict:
        counts = batch.engagement_count
        return Verdict(batch).remove(counts < self.least, "it has only {} engagements", counts)


class WithinBudget(Filter):
    def apply(self, request: Request, batch: Batch) -> Verdict:
        too_dear = batch.numbers("price") > float(request.attributes.get("budget", "inf"))
        return Verdict(batch).remove(batch.has_tag("kind:offer") & too_dear, "it is over the viewer's budget")


class NoShouting(PostFilter):
    def reject(self, request: Request, post: Post) -> str | None:
        return "it is all capitals" if post.text and post.text.isupper() else None
