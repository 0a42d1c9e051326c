"""Turns a mute into the substrings that stand for it in a word stream."""

from collections.abc import Iterator
from typing import NamedTuple

import regex

from feedsieve.filters.mutes.fold import fold
from feedsieve.filters.mutes.words import LINK, TOKEN, word_stream

_DOMAIN = regex.compile(r"(?:https?://)?([\w\-]+(?:\.[\w\-]+)+)/?")


class View(NamedTuple):
    """Which marks a mute cares about. It is looked for in a stream that has lost the others."""

    signs: bool = False
    endings: bool = False

    def of(self, stream: bytes) -> bytes:
        unwanted = (b"" if self.signs else b"#@$^") + (b"" if self.endings else b"+%")
        return stream.translate(None if self.signs else _UNDERSCORE_ENDS_A_WORD, unwanted)


_UNDERSCORE_ENDS_A_WORD = bytes.maketrans(b"=", b">")
PLAIN, SIGNED = View(), View(signs=True)


def patterns_of(mute: str) -> Iterator[tuple[View, bytes]]:
    if mute.isascii() and mute.isalnum():
        yield PLAIN, b"<%b>" % mute.lower().encode()
        return
    folded = fold(mute).strip()
    if domain := _DOMAIN.fullmatch(folded):
        yield PLAIN, f".{domain[1]}/".encode()
        folded = domain[1]
    stream = word_stream(folded).encode()
    if not stream or LINK.search(folded):
        return

    view = View(signs=stream.startswith((b"#", b"@", b"$")), endings=stream.endswith((b"+", b"%")))
    pattern = view.of(stream)
    yield view, pattern
    if b" " in pattern:
        # Where spaces are optional, the words may be written together.
        yield view, pattern.replace(b" ", b"")
    tokens = list(TOKEN.finditer(folded))
    if view == PLAIN and len(tokens) > 1 and not any(token["emoji"] for token in tokens):
        joined = "".join(token[0] for token in tokens).replace("'", "")
        yield SIGNED, word_stream(f"#{joined}").encode()
        yield SIGNED, word_stream(f"#{joined}_").encode()
