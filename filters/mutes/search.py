"""Finds patterns in texts: screens each text, writes its stream, and runs each view's automaton. _search.pxi too."""

from collections.abc import Sequence

import numpy as np

from feedsieve.filters.mutes.automaton import Automaton
from feedsieve.filters.mutes.fold import fold
from feedsieve.filters.mutes.spellings import other_spellings
from feedsieve.filters.mutes.views import LITERAL, View
from feedsieve.filters.mutes.words import Screen, word_streams
from feedsieve.schemas.model.records import Ids
from feedsieve.schemas.wire.candidate_table import cut


def search(patterns: Sequence[tuple[View, bytes, int, int]], texts: bytes, spans: Ids) -> tuple[Ids, Ids, Ids]:
    """A pattern comes with its view, its group and its word's index.

    For each text in turn, and each group that matches it, this gives the group, the text's index and a word's.
    """
    by_view = {view: [one for one in patterns if one[0] == view] for view in {one[0] for one in patterns}}
    automata = {view: Automaton([one[1] for one in own], [one[2] for one in own]) for view, own in by_view.items()}
    screen, hits = Screen([one[1] for one in patterns]), []
    for index, text in enumerate(cut(texts, span).decode() for span in spans.tolist()):
        found, folded = list[tuple[int, int]](), fold(text)
        for spelling in (text, *other_spellings(text, folded)):
            if screen.may_match(folded if spelling is text else fold(spelling)):
                stream = word_streams(encoded := spelling.encode(), np.array([len(encoded)]), LITERAL in by_view)
                for view, automaton in automata.items():
                    found += [by_view[view][at][2:] for _, at in automaton.find(view.of_text(stream)).tolist()]
        hits += [(group, index, word) for group, word in dict(sorted(found, reverse=True)).items()]
    groups, indexes, words = np.array(hits, np.int64).reshape(-1, 3).T.copy()
    return groups, indexes, words
