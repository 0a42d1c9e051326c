"""An author source as a class: authors.source_class = "examples.author_source:DictSource"."""

from collections.abc import Sequence

from feedsieve.streams.sources import Engagement

COUNTRIES = {101: "NZ", 102: "AQ", 103: "BR"}
HISTORIES = {101: Engagement(posts=25, likes=900, reposts=120, replies=60), 103: Engagement(40, 3, 0, 1)}


class DictSource:
    async def countries(self, author_ids: Sequence[int]) -> dict[int, str | None]:
        return {author: COUNTRIES.get(author) for author in author_ids}

    async def engagement(self, author_ids: Sequence[int]) -> dict[int, Engagement | None]:
        return {author: HISTORIES.get(author) for author in author_ids}
