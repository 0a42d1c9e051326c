"""Aho-Corasick that reports a group of patterns once a text. _automaton.pxi does the same, faster.

Libraries report every occurrence, and 200 patterns that end in each other occur 200 times at each place in a text.
"""

from collections.abc import Sequence

import numpy as np

from feedsieve.schemas.records import Ids


class Automaton:
    def __init__(self, patterns: Sequence[bytes], groups: Sequence[int]) -> None:
        self._groups = groups
        self._children: dict[int, int] = {}  # by state << 8 | byte
        self._fallbacks = [0]
        self._ending_at: dict[int, list[int]] = {}
        self._outputs = [0]  # the nearest state at which a pattern ends: the state itself, a fallback, or else 0
        # Depth by depth, so that a state's fallback is there before it.
        growing, depth = dict.fromkeys(range(len(patterns)), 0), 0
        while growing:
            growing = {index: self._grow(state, patterns[index][depth]) for index, state in growing.items()}
            depth += 1
            for index in [index for index in growing if len(patterns[index]) == depth]:
                state = growing.pop(index)
                self._ending_at.setdefault(state, []).append(index)
                self._outputs[state] = state

    def _grow(self, state: int, byte: int) -> int:
        if state << 8 | byte not in self._children:
            fallback = self._step(self._fallbacks[state], byte) if state else 0
            self._children[state << 8 | byte] = len(self._fallbacks)
            self._fallbacks.append(fallback)
            self._outputs.append(self._outputs[fallback])
        return self._children[state << 8 | byte]

    def _step(self, state: int, byte: int) -> int:
        while state and state << 8 | byte not in self._children:
            state = self._fallbacks[state]
        return self._children.get(state << 8 | byte, 0)

    def find(self, stream: bytes) -> Ids:
        """Rows of a text's number and a pattern's: the first of each group to end in each NUL-ended text."""
        hits = [(number, index) for number, text in enumerate(stream.split(b"\0")) for index in self._find_in(text)]
        return np.array(hits, np.int64).reshape(-1, 2)

    def _find_in(self, text: bytes) -> list[int]:
        child_of, fallbacks, outputs = self._children.get, self._fallbacks, self._outputs
        state, reported, first_of_group = 0, {0}, dict[int, int]()
        for byte in text:
            while not (child := child_of(state << 8 | byte, 0)) and state:
                state = fallbacks[state]
            state = child
            output = outputs[state]
            while output not in reported:
                reported.add(output)
                for index in self._ending_at[output]:
                    first_of_group.setdefault(self._groups[index], index)
                output = outputs[fallbacks[output]]
        return list(first_of_group.values())
