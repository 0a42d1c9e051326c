"""Looks for all of a viewer's words in all of a request's texts at once."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from feedsieve.filters.mutes.engine import Automaton, Screen, word_streams
from feedsieve.filters.mutes.patterns import LITERAL, View, patterns_of
from feedsieve.schemas.columns.idsets import repeats
from feedsieve.schemas.columns.rows import split
from feedsieve.schemas.model.records import NO_IDS, Ids
from feedsieve.schemas.wire.candidate_table import LENGTH_MASK

# Bounds the memory of one pass, however much the texts grow when folded.
_BYTES_PER_PASS = 2**18
# A hit is one number that sorts by group, then span, then word.
_GROUP_SHIFT, _SPAN_SHIFT = 48, 20
_SPAN_MASK, _WORD_MASK = (1 << _GROUP_SHIFT - _SPAN_SHIFT) - 1, (1 << _SPAN_SHIFT) - 1


def match_groups(groups: Sequence[Sequence[str]], texts: bytes, spans: Ids) -> list[tuple[Ids, Ids]]:
    """For each group, the ascending indexes of the spans that it matches, and for each a word's index in the group."""
    by_view: dict[View, list[tuple[bytes, int, int]]] = defaultdict(list)
    for group, words in enumerate(groups):
        for index, word in enumerate(words):
            for view, pattern in patterns_of(word):
                by_view[view].append((pattern, group, group << _GROUP_SHIFT | index))
    matched = [(NO_IDS, NO_IDS)] * len(groups)
    patterns = [entry[0] for entries in by_view.values() for entry in entries]
    if not (suspects := patterns and Screen(patterns).let_through(texts, spans)):
        return matched

    searches, found = [_Search(view, entries) for view, entries in by_view.items()], []
    for rows in _passes(spans, suspects):
        stream = word_streams(texts, spans[rows], LITERAL in by_view)
        found += [hits for search in searches if (hits := search.hits(stream, rows)) is not None]
    if found:
        hits = np.concatenate(found)
        hits.sort()
        places = hits >> _SPAN_SHIFT
        for group, *own in split(hits >> _GROUP_SHIFT, places & _SPAN_MASK, hits & _WORD_MASK, ~repeats(places)):
            matched[group] = own[0], own[1]
    return matched


class _Search:
    def __init__(self, view: View, entries: list[tuple[bytes, int, int]]) -> None:
        patterns, groups, self._owners = zip(*entries, strict=True)
        self._view, self._automaton = view, Automaton(patterns, groups)

    def hits(self, stream: bytes, rows: Ids) -> Ids | None:
        if not len(found := self._automaton.find(self._view.of(stream))):
            return None
        hits: Ids = np.array(self._owners)[found[:, 1]] | rows[found[:, 0]] << _SPAN_SHIFT
        return hits


def _passes(spans: Ids, suspects: list[int]) -> Iterator[Ids]:
    rows, start, size = np.array(suspects), 0, 0
    for at, span in enumerate(spans[rows].tolist()):
        if (size := size + (span & LENGTH_MASK)) > _BYTES_PER_PASS:
            yield rows[start : at + 1]
            start, size = at + 1, 0
    yield rows[start:]
