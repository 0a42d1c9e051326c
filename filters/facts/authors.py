"""The distinct authors of some posts, as columns."""

import numpy as np

from feedsieve.schemas import Id
from feedsieve.schemas.columns.columns import Columns
from feedsieve.schemas.columns.idsets import index_in, repeats
from feedsieve.schemas.model.records import Ids, Mask


class Authors:
    """The authors are in the order of their first posts, and an author is named by that index."""

    def __init__(self, posts: Columns) -> None:
        self.posts = posts
        self._author_ids = ids = posts.author_id
        first_posts = posts.select(~repeats(ids) & ids.astype(np.bool_))
        self.ids, self.hashes = first_posts.plain_ids("author_id"), first_posts.author_id
        self.of_posts = index_in(ids, self.hashes)  # -1 for a post with no author

    def __len__(self) -> int:
        return len(self.hashes)

    def plain_ids(self, authors: Ids) -> list[Id]:
        return self.ids if len(authors) == len(self.ids) else [*map(self.ids.__getitem__, authors.tolist())]

    def first_given(self, name: str, bits: int | None = None) -> tuple[Ids, Mask]:
        """Each author's value of a field, and who has one. Where their posts disagree, the first value given counts.

        With `bits`, a value counts only if it has one of them.
        """
        if not self.posts.uses(name):
            return np.zeros(len(self), np.int64), np.zeros(len(self), np.bool_)
        values = self.posts.column(name)
        posts = index_in(self.hashes, self._author_ids * (self.posts.has(name) if bits is None else values & bits != 0))
        has_one = posts >= 0
        return values[posts] * has_one, has_one
