"""Looks for all of a viewer's mutes in all of a request's texts at once."""

from collections.abc import Iterator, Sequence

import numpy as np
from ahocorasick_rs import BytesAhoCorasick, Implementation

from feedsieve.filters.mutes.engine import Screen, word_streams
from feedsieve.filters.mutes.patterns import View, patterns_of
from feedsieve.schemas.columns import LENGTH_MASK
from feedsieve.schemas.records import Ids

NO_MATCH = -1
# Bounds the memory of one pass, however much the texts grow when folded and however often they match.
_BYTES_PER_PASS = 2**18


class Matcher:
    def __init__(self, mutes: Sequence[str]) -> None:
        by_view: dict[View, dict[bytes, int]] = {}
        for index, mute in enumerate(mutes):
            for view, pattern in patterns_of(mute):
                by_view.setdefault(view, {}).setdefault(pattern, index)
        self._screen = Screen([pattern for patterns in by_view.values() for pattern in patterns])
        # The automaton that is quickest to build, since the screen leaves it little to read.
        self._searches = [
            (view, BytesAhoCorasick(patterns, implementation=Implementation.NoncontiguousNFA), list(patterns.values()))
            for view, patterns in by_view.items()
        ]

    def match(self, texts: bytes, spans: Ids) -> Ids:
        """For the text at each span, the index of a mute that matches it, or NO_MATCH."""
        found = np.full(len(spans), NO_MATCH)
        for rows in _passes(spans) if self._searches else ():
            stream = word_streams(texts, spans[rows], self._screen)
            for view, automaton, mute_of in self._searches:
                haystack = view.of(stream)
                if hits := automaton.find_matches_as_indexes(haystack):
                    text_ends = (np.frombuffer(haystack, np.uint8) == 0).nonzero()[0]
                    hit_rows = rows[text_ends.searchsorted([start for _, start, _ in hits])]
                    found[hit_rows] = [mute_of[pattern] for pattern, _, _ in hits]
        return found


def _passes(spans: Ids) -> Iterator[Ids]:
    rows = (spans & LENGTH_MASK).nonzero()[0]
    ends = (spans[rows] & LENGTH_MASK).cumsum()
    start = 0
    while start < len(rows):
        stop = int(ends.searchsorted(ends[start] + _BYTES_PER_PASS, "right"))
        yield rows[start:stop]
        start = stop
