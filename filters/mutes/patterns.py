"""Turns a mute into the substrings that stand for it in a word stream."""

from collections.abc import Iterator
from typing import NamedTuple

import regex

from feedsieve.filters.mutes.characters import EMOJI, FLAG_HALF, IN_LINK, LETTER, PUNCTUATION, SPACE, WORD
from feedsieve.filters.mutes.engine import fold, stream_of
from feedsieve.filters.mutes.literals import address, bare_punctuation
from feedsieve.filters.mutes.words import LEADS

_EMOJI = regex.compile(f"(?V1)[{EMOJI}{FLAG_HALF}]")
_ONLY_PUNCTUATION = regex.compile(f"(?V1)(?:{SPACE}*+{PUNCTUATION}){{2,}}+{SPACE}*")
_STARRED = regex.compile(rf"(?V1r){WORD}\*$")
_LABEL = rf"{WORD}[{WORD}_\-]*+"
_IN_ADDRESS = f"[{WORD}{IN_LINK}]"
# The last label of a domain is two or more long and starts with a letter, which rules out 3.5 and u.s.
_DOMAIN = rf"(?:{_LABEL}\.)+(?={LETTER}{WORD}){_LABEL}|[0-9]+(?:\.[0-9]+){{3}}"
_ADDRESS = regex.compile(
    rf"(?V1)https?://(?![^/?#\\]*@)(?P<address>{WORD}{_IN_ADDRESS}*)"
    rf"|(?:\*\.)?(?P<address>(?P<domain>{_DOMAIN})\.?(?::[0-9]+)?(?:[/?#]{_IN_ADDRESS}*)?)"
)
_WWW = regex.compile(r'^>www(?=>[^>"]*>)')


class View(NamedTuple):
    """Which marks a mute cares about. It is looked for in a stream that has lost the others."""

    leads: bool = False
    signs: bool = False
    endings: bool = False
    literals: bool = False  # the stream must have them, and loses nothing

    def of(self, stream: bytes) -> bytes:
        if self.literals:
            return stream
        unwanted = b"~!./" * (not self.leads) + b"#@$^" * (not self.signs) + b"+%" * (not self.endings)
        return stream.translate(None if self.signs else _UNDERSCORE_ENDS_A_WORD, unwanted)


_UNDERSCORE_ENDS_A_WORD = bytes.maketrans(b"=", b">")
PLAIN, SIGNED, LITERAL = View(), View(signs=True), View(literals=True)


def patterns_of(mute: str) -> Iterator[tuple[View, bytes]]:
    if mute.isascii() and mute.isalnum():
        yield PLAIN, b"<%b>" % mute.lower().encode()
        return
    folded = fold(mute).strip()
    if folded.endswith("*") and _STARRED.search(folded):
        # Without its closing mark a pattern matches any word or segment that starts so.
        yield from ((view, pattern[:-1]) for view, pattern in _whole(folded[:-1]))
        if "'" in folded:
            # A longer word may split elsewhere: l'e is one piece, and l'eau is two.
            longer = _whole(folded[:-1] + "xxx")
            yield from ((view, pattern[:-4]) for view, pattern in longer if view != LITERAL)
    else:
        yield from _whole(folded)


def _whole(folded: str) -> Iterator[tuple[View, bytes]]:
    if ("." in folded or "/" in folded) and (found := _ADDRESS.fullmatch(folded)):
        yield LITERAL, _WWW.sub("", address(found["address"])).encode()
        if found["domain"] == folded:
            # It may be a name, like node.js.
            yield from _as_hashtag(PLAIN.of(stream_of(folded)))
    elif stream := stream_of(folded):
        if b"|" not in stream:
            yield from _as_words(stream, has_lead=folded[0] in LEADS and stream.startswith(b"~"))
    elif _ONLY_PUNCTUATION.fullmatch(folded):
        yield LITERAL, bare_punctuation(folded).encode()


def _as_words(stream: bytes, has_lead: bool) -> Iterator[tuple[View, bytes]]:
    view = View(has_lead, signs=stream.startswith((b"#", b"@", b"$")), endings=stream.endswith((b"+", b"%")))
    pattern = view.of(stream)
    yield view, pattern
    if b" " in pattern:
        # Where spaces are optional, the words may be written together.
        yield view, pattern.replace(b" ", b"")
    if view == PLAIN:
        yield from _as_hashtag(pattern)


def _as_hashtag(pattern: bytes) -> Iterator[tuple[View, bytes]]:
    if _is_phrase(pattern):
        joined = stream_of("#" + pattern.translate(None, b"<>' ").decode())
        yield SIGNED, joined
        yield SIGNED, joined[:-1] + b"=" if joined.endswith(b">") else joined


def _is_phrase(pattern: bytes) -> bool:
    """Several words and no emoji. The pieces of baker's and l'eau are one word."""
    words = pattern.replace(b"><'s", b"").replace(b"'><", b"").replace(b"<", b" ").replace(b">", b" ").split()
    return len(words) > 1 and (pattern.isascii() or not _EMOJI.search(pattern.decode()))
