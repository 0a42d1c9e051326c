"""Finds the posts of a message that have a tag."""

from bisect import bisect_left, bisect_right

import numpy as np

from feedsieve.schemas.columns.idsets import distinct_texts
from feedsieve.schemas.model.records import Ids


class TagIndex:
    def __init__(self, texts: bytes, rows: Ids, spans: Ids) -> None:
        """For each tag in the message, its post's row and its text's span."""
        tags, codes = distinct_texts(texts, spans)
        folded = [one.decode().casefold() for one in tags]
        order = sorted(range(len(folded)), key=folded.__getitem__)
        # NumPy sorts small types by radix.
        ranks = np.empty(len(order), np.min_scalar_type(len(order)))
        ranks[order] = np.arange(len(order))
        self.in_order = [folded[at] for at in order]
        # The rows tag after tag, and where each tag's begin.
        self._rows: Ids = rows[ranks.take(codes).argsort(kind="stable")]
        self._starts: Ids = np.concatenate([[0], np.bincount(codes, minlength=len(order))[order].cumsum()])

    def rows_with(self, tag: str) -> Ids:
        first, end = tags_like(tag, self.in_order)
        return self._rows[self._starts[first] : self._starts[end]]

    def first_fitting(self, tag: str, row_count: int) -> Ids:
        """For each row, the place in `in_order` of its first tag that `tag` stands for, or -1."""
        first, end = tags_like(tag, self.in_order)
        starts, places = self._starts[first : end + 1], np.full(row_count, -1)
        places[self._rows[starts[0] : starts[-1]][::-1]] = np.arange(first, end).repeat(np.diff(starts))[::-1]
        return places


def tags_like(wanted: str, in_order: list[str]) -> tuple[int, int]:
    """Where in a sorted list of folded tags those start and end that it stands for."""
    start = wanted.casefold().removesuffix("*")
    key = (lambda tag: tag[: len(start)]) if wanted.endswith("*") else str
    return bisect_left(in_order, start), bisect_right(in_order, start, key=key)
