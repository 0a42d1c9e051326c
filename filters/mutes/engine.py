"""The folding, the word stream and the search in it, compiled where possible."""

from typing import TYPE_CHECKING

from feedsieve.schemas.compiled import COMPILED

if COMPILED and not TYPE_CHECKING:
    from feedsieve.filters.mutes._words import Automaton, Screen, fold, stream_of, word_streams
else:
    from feedsieve.filters.mutes.automaton import Automaton
    from feedsieve.filters.mutes.fold import fold
    from feedsieve.filters.mutes.words import Screen, stream_of, word_streams

__all__ = ["Automaton", "Screen", "fold", "stream_of", "word_streams"]
