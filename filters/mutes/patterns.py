"""Turns a mute into the substrings that stand for it in a word stream."""

from collections.abc import Iterator
from typing import NamedTuple

import regex

from feedsieve.filters.mutes.engine import stream_of
from feedsieve.filters.mutes.fold import fold
from feedsieve.filters.mutes.words import EMOJI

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
    stream = stream_of(mute)
    if (stream.count(b"<") > 1 or b"|" in stream) and (domain := _DOMAIN.fullmatch(fold(mute).strip())):
        yield PLAIN, f".{domain[1]}/".encode()
        stream = stream_of(domain[1])
    if not stream or b"|" in stream:
        return

    view = View(signs=stream.startswith((b"#", b"@", b"$")), endings=stream.endswith((b"+", b"%")))
    pattern = view.of(stream)
    yield view, pattern
    if b" " in pattern:
        # Where spaces are optional, the words may be written together.
        yield view, pattern.replace(b" ", b"")
    if view == PLAIN and _is_phrase(pattern):
        joined = stream_of("#" + pattern.translate(None, b"<>' ").decode())
        yield SIGNED, joined
        yield SIGNED, joined[:-1] + b"=" if joined.endswith(b">") else joined


def _is_phrase(pattern: bytes) -> bool:
    """Several words and no emoji. The pieces of baker's and l'eau are one word."""
    words = pattern.replace(b"><'s", b"").replace(b"'><", b"").replace(b"<", b" ").replace(b">", b" ").split()
    return len(words) > 1 and (pattern.isascii() or not EMOJI.search(pattern.decode()))
