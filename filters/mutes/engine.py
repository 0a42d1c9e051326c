"""The word stream and the search in it, compiled where possible."""

from feedsieve.schemas.compiled import COMPILED

if COMPILED:
    from feedsieve.filters.mutes._words import Automaton, Screen, stream_of, word_streams
else:
    from feedsieve.filters.mutes.automaton import Automaton
    from feedsieve.filters.mutes.words import Screen, stream_of, word_streams

__all__ = ["Automaton", "Screen", "stream_of", "word_streams"]
