"""Finds the posts of a message that have a tag."""

from bisect import bisect_left, bisect_right

import numpy as np

from feedsieve.schemas.idsets import distinct_texts
from feedsieve.schemas.records import Ids, Mask


class TagIndex:
    def __init__(self, texts: bytes, rows: Ids, spans: Ids) -> None:
        """For each tag in the message, its post's row and its text's span."""
        tags, codes = distinct_texts(texts, spans)
        folded = [one.decode().casefold() for one in tags]
        order = sorted(range(len(folded)), key=folded.__getitem__)
        # NumPy sorts small types by radix.
        ranks = np.empty(len(order), np.min_scalar_type(len(order)))
        ranks[order] = np.arange(len(order))
        self._in_order = [folded[at] for at in order]
        # The rows tag after tag, and where each tag's begin.
        self._rows: Ids = rows[ranks.take(codes).argsort(kind="stable")]
        self._starts: list[int] = [0, *np.bincount(codes, minlength=len(order))[order].cumsum().tolist()]

    def rows_with(self, tag: str) -> Ids:
        return self._rows[self._places(tag)]

    def fitting(self, tag: str, is_wanted: Mask) -> list[str]:
        """The folded tags that it stands for, on the rows under the mask."""
        places = self._places(tag)
        found = is_wanted.take(self._rows[places]).nonzero()[0] + places.start
        ends = np.searchsorted(self._starts, found, "right").tolist()
        return [self._in_order[end - 1] for end in dict.fromkeys(ends)]

    def _places(self, tag: str) -> slice:
        first, end = tags_like(tag, self._in_order)
        return slice(self._starts[first], self._starts[end])


def tags_like(wanted: str, in_order: list[str]) -> tuple[int, int]:
    """Where in a sorted list of folded tags those start and end that it stands for."""
    start = wanted.casefold().removesuffix("*")
    key = (lambda tag: tag[: len(start)]) if wanted.endswith("*") else str
    return bisect_left(in_order, start), bisect_right(in_order, start, key=key)
