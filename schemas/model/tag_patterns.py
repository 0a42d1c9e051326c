"""Tags as rules name them. Case is ignored, and a star stands for anything: at the end, or as the only one."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Sequence
from functools import cached_property
from os.path import commonprefix
from typing import Self


def ends_of(tag: str) -> tuple[str, str] | None:
    """The start and the end that a tag with a star asks for."""
    if tag.endswith("*"):
        return tag[:-1], ""
    start, star, end = tag.partition("*")
    return (start, end) if star and "*" not in end else None


class TagPatterns:
    """Any number of them, which cost about what one does."""

    def __init__(self, tags: Iterable[str]) -> None:
        self._exact: set[str] = set()
        by_start: dict[str, list[str]] = {}
        for tag in map(str.casefold, tags):
            if ends := ends_of(tag):
                by_start.setdefault(ends[0], []).append(ends[1][::-1])
            else:
                self._exact.add(tag)
        self._starts = sorted(by_start)
        self._backward_ends = [_shortest(by_start[start]) for start in self._starts]
        # For each start, the place of the longest other one with which it begins, or -1.
        self._within: list[int] = []
        for place, start in enumerate(self._starts):
            place -= 1
            while place >= 0 and not start.startswith(self._starts[place]):
                place = self._within[place]
            self._within.append(place)

    def places_in(self, in_order: Sequence[str]) -> list[int]:
        """Which tags of a sorted list of folded ones fit."""
        places = {bisect_left(in_order, tag) for tag in self._exact.intersection(in_order)}
        if self._starts:
            first = bisect_left(in_order, self._starts[0])
            places.update(place for place in range(first, len(in_order)) if self._fits_a_star(in_order[place]))
        return sorted(places)

    def _fits_a_star(self, tag: str) -> bool:
        place = bisect_right(self._starts, tag) - 1
        while place >= 0:
            if tag.startswith(start := self._starts[place]):
                rest, ends = tag[len(start) :][::-1], self._backward_ends[place]
                if (found := bisect_right(ends, rest)) and rest.startswith(ends[found - 1]):
                    return True
            place = self._within[place]
            if place >= 0 and len(start := self._starts[place]) > len(tag):  # thousands may lie within one another
                place = bisect_right(self._starts, commonprefix([tag, start])) - 1  # noqa: RUF071 (no paths)
        return False


def _shortest(texts: list[str]) -> list[str]:
    """Sorted, without those that begin with another. So one bisection finds the only one that a text can begin with."""
    kept: list[str] = []
    for text in sorted(texts):
        if not (kept and text.startswith(kept[-1])):
            kept.append(text)
    return kept


class TagList(list[str]):
    """A rule's `any_tags`. Requests that bring the same list share one, with what has been worked out for it."""

    encoded: bytes | None = None  # its Avro, if it was read from a message

    @classmethod
    def of(cls, tags: Sequence[str]) -> "TagList":
        return tags if isinstance(tags, TagList) else cls(tags)

    @cached_property
    def patterns(self) -> TagPatterns:
        return TagPatterns(self)

    @cached_property
    def has_a_blank(self) -> bool:
        return not all(map(str.strip, self))

    def __deepcopy__(self, memo: object) -> Self:
        return self
