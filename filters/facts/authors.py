"""A batch's distinct authors as columns, and what the author source knows of them."""

from typing import Any, NamedTuple

import numpy as np

from feedsieve.schemas import Batch, Id
from feedsieve.schemas.columns.idsets import first_rows, index_in
from feedsieve.schemas.model.records import Ids, Mask


class Found(NamedTuple):
    """The answer to AuthorFacts, in the order of its ids. `fetched` is false for a cached or shared fact.

    Countries are a list, with None where there is none. Histories are the rows posts, likes, reposts, replies and
    followers, with -1 where there is none.
    """

    values: Any
    fetched: Mask


class Authors:
    """The authors are in the order of their first posts, and an author is named by that index."""

    def __init__(self, batch: Batch) -> None:
        self.batch = batch
        self._ids = ids = batch.author_id
        self._first_posts = ((first_rows(ids) == np.arange(len(ids))) & (ids != 0)).nonzero()[0]
        self.hashes = ids[self._first_posts]
        self.of_posts = index_in(ids, self.hashes)  # -1 for a post with no author

    def __len__(self) -> int:
        return len(self.hashes)

    def plain_ids(self, authors: Ids) -> list[Id]:
        return self.batch.select(self._first_posts[authors]).plain_ids("author_id")

    def first_given(self, values: Ids, is_given: Mask) -> tuple[Ids, Mask]:
        """Each author's value, and who has one. Where an author's posts disagree, the first value given counts."""
        if not is_given.any():
            return np.zeros(len(self), np.int64), np.zeros(len(self), np.bool_)
        posts = index_in(self.hashes, self._ids * is_given)
        has_one = posts >= 0
        return values[posts] * has_one, has_one
