"""Keeps the best few posts of each author on a page."""

from collections import Counter

import numpy as np

from feedsieve.filters.engine.base import Filter
from feedsieve.filters.engine.verdict import Verdict
from feedsieve.schemas import Batch, Request


class AuthorCap(Filter):
    def __init__(self, most: int) -> None:
        self._most = most

    def applies_to(self, request: Request) -> bool:
        return self._most > 0

    def apply(self, request: Request, batch: Batch) -> Verdict:
        authors, counts, over = batch.author_id, Counter[int](), np.zeros(len(batch), np.bool_)
        for index, author in enumerate(authors.tolist()):
            counts[author] += 1
            over[index] = author != 0 and counts[author] > self._most
        better = "a better post" if self._most == 1 else f"{self._most} better posts"
        return Verdict(batch).remove(over, f"its author, {{}}, already has {better}", authors)
