"""The word stream and the search in it, compiled where possible."""

import numpy as np

from feedsieve.schemas.compiled import COMPILED

if COMPILED:
    from feedsieve.filters.mutes._words import Automaton, Screen, word_streams
else:
    from feedsieve.filters.mutes.automaton import Automaton
    from feedsieve.filters.mutes.words import Screen, word_streams

__all__ = ["Automaton", "Screen", "stream_of", "word_streams"]


def stream_of(text: str) -> bytes:
    encoded = text.encode()
    return word_streams(encoded, np.array([len(encoded)]))[:-1]
