from feedsieve.filters.mutes.automaton import Automaton as Automaton
from feedsieve.filters.mutes.words import Screen as Screen
from feedsieve.filters.mutes.words import stream_of as stream_of
from feedsieve.filters.mutes.words import word_streams as word_streams
