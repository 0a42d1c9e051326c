"""Keeps the best few posts of each author on a page."""

from collections import Counter

import numpy as np

from feedsieve.filters.engine.context import Context
from feedsieve.filters.engine.findings import Findings
from feedsieve.filters.engine.roles import MaskFilter
from feedsieve.schemas import Request
from feedsieve.schemas.columns.columns import Columns


class AuthorCap(MaskFilter):
    needs_selection = makes_room = True

    def __init__(self, most: int) -> None:
        self._most = most

    def applies_to(self, request: Request) -> bool:
        return self._most > 0

    def judge(self, context: Context, posts: Columns) -> Findings:
        counts, over = Counter[int](), np.zeros(len(posts), np.bool_)
        for index, author in enumerate(posts.author_id.tolist()):
            counts[author] += 1
            over[index] = author != 0 and counts[author] > self._most
        better = "a better post" if self._most == 1 else f"{self._most} better posts"
        yield over, f"its author, {{}}, already has {better}", posts.author_id
