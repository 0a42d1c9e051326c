"""Muted-word matching.

Texts and mutes are folded (fold.py) and rewritten as a stream of marked words (words.py), followed by the text as typed
and its addresses (literals.py) if a mute needs them. A mute matches exactly where its pattern (patterns.py) is a
substring of its view (views.py) of that, for the text or another spelling of it (spellings.py). One Aho-Corasick pass
(automaton.py) then finds every mute in every text, in linear time and with nothing left to check. Before that, a screen
passes over the texts that cannot match. matcher.py is the way in.
"""
