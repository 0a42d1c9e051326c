"""Looks for all of a viewer's words in all of a request's texts at once."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from feedsieve.filters.mutes.engine import Automaton, Screen, word_streams
from feedsieve.filters.mutes.patterns import LITERAL, View, patterns_of
from feedsieve.schemas.model.records import Ids
from feedsieve.schemas.wire.candidate_table import LENGTH_MASK

# Bounds the memory of one pass, however much the texts grow when folded.
_BYTES_PER_PASS = 2**18


def match_groups(groups: Sequence[Sequence[str]], texts: bytes, spans: Ids) -> list[tuple[Ids, Ids]]:
    """For each group, the ascending indexes of the spans that it matches, and for each a word's index in the group."""
    by_view: dict[View, list[tuple[bytes, int, int]]] = defaultdict(list)
    for group, words in enumerate(groups):
        for index, word in enumerate(words):
            for view, pattern in patterns_of(word):
                by_view[view].append((pattern, group, index))
    screen = Screen([pattern for entries in by_view.values() for pattern, _, _ in entries])
    searches = [_Search(view, entries) for view, entries in by_view.items()]

    found = [np.empty(0, np.int64)]
    for rows in _passes(spans) if searches else ():
        stream = word_streams(texts, spans[rows], screen, with_literals=LITERAL in by_view)
        if len(stream) > len(rows):  # else the screen has let nothing through
            found += [search.hits(stream, rows) for search in searches]
    return _by_group(np.concatenate(found), len(groups))


# A hit is one number that sorts by group, then span, then word.
_GROUP_SHIFT, _SPAN_SHIFT = 48, 20


class _Search:
    def __init__(self, view: View, entries: list[tuple[bytes, int, int]]) -> None:
        patterns, groups, _ = zip(*entries, strict=True)
        self._view, self._automaton = view, Automaton(patterns, groups)
        self._owners = np.array([group << _GROUP_SHIFT | word for _, group, word in entries])

    def hits(self, stream: bytes, rows: Ids) -> Ids:
        texts, patterns = self._automaton.find(self._view.of(stream)).T
        hits: Ids = self._owners[patterns] | rows[texts] << _SPAN_SHIFT
        return hits


def _by_group(hits: Ids, count: int) -> list[tuple[Ids, Ids]]:
    hits.sort()
    is_first = np.ones(len(hits), bool)
    is_first[1:] = (hits[1:] ^ hits[:-1]) >= 1 << _SPAN_SHIFT
    hits = hits[is_first]
    rows, words = (hits & (1 << _GROUP_SHIFT) - 1) >> _SPAN_SHIFT, hits & (1 << _SPAN_SHIFT) - 1
    bounds = hits.searchsorted(np.arange(count + 1) << _GROUP_SHIFT).tolist()
    return [(rows[start:stop], words[start:stop]) for start, stop in pairwise(bounds)]


def _passes(spans: Ids) -> Iterator[Ids]:
    rows = (spans & LENGTH_MASK).nonzero()[0]
    ends = (spans[rows] & LENGTH_MASK).cumsum()
    start = 0
    while start < len(rows):
        stop = int(ends.searchsorted(ends[start] + _BYTES_PER_PASS, "right"))
        yield rows[start:stop]
        start = stop
