"""Finds the posts of a message that have a tag."""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence

import numpy as np

from feedsieve.schemas.columns.idsets import distinct_texts
from feedsieve.schemas.columns.rows import flatten
from feedsieve.schemas.model.records import Ids
from feedsieve.schemas.model.tag_patterns import TagPatterns, ends_of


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
        places = tags_like(tag, self.in_order)
        if isinstance(places, range):
            return self._rows[self._starts[places.start] : self._starts[places.stop]]
        return self._at(places)[0]

    def first_among(self, places: Sequence[int], row_count: int) -> Ids:
        """For each row, the first of these places in `in_order` that has one of its tags, or -1."""
        (rows, of_rows), first = self._at(places), np.full(row_count, -1)
        first[rows[::-1]] = of_rows[::-1]
        return first

    def _at(self, places: Sequence[int]) -> tuple[Ids, Ids]:
        """The rows that have the tags at these places, and for each of them that place."""
        at = np.array(places, np.int64)
        starts = self._starts[at]
        owners, rows = flatten(starts << 32 | self._starts[at + 1] - starts, self._rows)
        return rows, at[owners]


def tags_like(wanted: str | TagPatterns, in_order: list[str]) -> Sequence[int]:
    """The places, in a sorted list of folded tags, of those that it stands for."""
    if isinstance(wanted, TagPatterns):
        return wanted.places_in(in_order)
    start, end = ends_of(wanted := wanted.casefold()) or (wanted, None)
    key = str if end is None else lambda tag: tag[: len(start)]
    places = range(bisect_left(in_order, start), bisect_right(in_order, start, key=key))
    return [place for place in places if in_order[place].endswith(end, len(start))] if end else places
