"""Aho-Corasick that reports a group of patterns once a text. _automaton.pxi does the same, faster.

Libraries report every occurrence, and 200 patterns that end in each other occur 200 times at each place in a text.
"""

from array import array
from collections.abc import Sequence

import numpy as np

from feedsieve.schemas.model.records import Ids

_NONE = -1


class Automaton:
    """A state is the start of a pattern, and 0 is the empty one. There may be millions, hence the arrays."""

    def __init__(self, patterns: Sequence[bytes], groups: Sequence[int]) -> None:
        self._groups = groups
        self._bytes = array("h", [_NONE])  # leads to the state after this one. Most states have no other child.
        self._branches: dict[int, int] = {}  # the other children, by state << 8 | byte
        self._ending_at: dict[int, list[int]] = {}
        for index, pattern in enumerate(patterns):
            self._ending_at.setdefault(self._insert(pattern), []).append(index)
        self._fallbacks = array("i", [0]) * len(self._bytes)
        self._outputs = self._fallbacks[:]  # where a pattern ends: the state itself, its nearest fallback, or else 0
        self._link_fallbacks(patterns)

    def _insert(self, pattern: bytes) -> int:
        state = 0
        for depth, byte in enumerate(pattern):
            if not (child := self._child(state, byte)):
                self._branches[state << 8 | byte] = len(self._bytes)
                self._bytes.extend([*pattern[depth + 1 :], _NONE])
                return len(self._bytes) - 1
            state = child
        return state

    def _link_fallbacks(self, patterns: Sequence[bytes]) -> None:
        """Depth by depth, so that a state's fallback is complete before it."""
        growing, depth = [(pattern, 0) for pattern in patterns], 0
        while growing:
            parents, growing = growing, []
            for pattern, parent in parents:
                state = self._child(parent, pattern[depth])
                self._fallbacks[state] = fallback = self._step(self._fallbacks[parent], pattern[depth]) if depth else 0
                self._outputs[state] = state if state in self._ending_at else self._outputs[fallback]
                if depth + 1 < len(pattern):
                    growing.append((pattern, state))
            depth += 1

    def _child(self, state: int, byte: int) -> int:
        return state + 1 if self._bytes[state] == byte else self._branches.get(state << 8 | byte, 0)

    def _step(self, state: int, byte: int) -> int:
        while not (child := self._child(state, byte)) and state:
            state = self._fallbacks[state]
        return child

    def find(self, stream: bytes) -> Ids:
        """Rows of a text's number and a pattern's: the first of each group to end in each NUL-ended text."""
        hits = [(number, index) for number, text in enumerate(stream.split(b"\0")) for index in self._find_in(text)]
        return np.array(hits, np.int64).reshape(-1, 2)

    def _find_in(self, text: bytes) -> list[int]:
        state, reported, first_of_group = 0, {0}, dict[int, int]()
        for byte in text:
            state = self._step(state, byte)
            output = self._outputs[state]
            while output not in reported:
                reported.add(output)
                for index in self._ending_at[output]:
                    first_of_group.setdefault(self._groups[index], index)
                output = self._outputs[self._fallbacks[output]]
        return list(first_of_group.values())
