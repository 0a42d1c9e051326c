"""Finds patterns in texts: screens each text, writes its stream, and runs each view's automaton. _search.pxi too."""

from collections.abc import Sequence

import numpy as np

from feedsieve.filters.mutes.automaton import Automaton
from feedsieve.filters.mutes.views import LITERAL, View
from feedsieve.filters.mutes.words import Screen, word_streams
from feedsieve.schemas.model.records import Ids


def search(patterns: Sequence[tuple[View, bytes, int, int]], texts: bytes, spans: Ids) -> tuple[Ids, Ids, Ids]:
    """A pattern comes with its view, its group and its word's index.

    For each text in turn, and each group that matches it, this gives the group, the text's index and a word's.
    """
    by_view = {view: [one for one in patterns if one[0] == view] for view in {one[0] for one in patterns}}
    automata = {view: Automaton([one[1] for one in own], [one[2] for one in own]) for view, own in by_view.items()}
    hits = []
    for index in Screen([one[1] for one in patterns]).let_through(texts, spans):
        stream = word_streams(texts, spans[index : index + 1], LITERAL in by_view)
        found = [
            by_view[view][at][2:] for view, one in automata.items() for _, at in one.find(view.of(stream)).tolist()
        ]
        hits += [(group, index, word) for group, word in dict(sorted(found, reverse=True)).items()]
    groups, indexes, words = np.array(hits, np.int64).reshape(-1, 3).T.copy()
    return groups, indexes, words
