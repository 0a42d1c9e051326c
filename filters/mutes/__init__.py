"""Muted-word matching.

Texts and mutes are folded (fold.py) and rewritten as a stream of marked words (words.py), in which a
mute matches exactly where its pattern (patterns.py) is a substring. One Aho-Corasick pass (automaton.py)
then finds every mute in every text, in linear time and with nothing left to check. Before that,
_screen.pxi passes over the texts that cannot match.
"""
