"""Turns a mute into the substrings that stand for it in a word stream."""

import regex

from feedsieve.filters.mutes.characters import EMOJI, FLAG_HALF, IN_LINK, LETTER, PUNCTUATION, SPACE, WORD
from feedsieve.filters.mutes.engine import fold, stream_of
from feedsieve.filters.mutes.literals import address, as_typed
from feedsieve.filters.mutes.prefixes import with_prefixes
from feedsieve.filters.mutes.symbols import typed_patterns
from feedsieve.filters.mutes.views import LITERAL, PLAIN, SIGNED, VIEWS, View
from feedsieve.filters.mutes.words import LEADS

_EMOJI = regex.compile(f"(?V1)[{EMOJI}{FLAG_HALF}]")
_ONLY_PUNCTUATION = regex.compile(f"(?V1)(?:{SPACE}*+{PUNCTUATION}){{2,}}+{SPACE}*")
_STARRED = regex.compile(rf"(?V1r){WORD}\*$")
_STAR_FIRST = regex.compile(rf"(?V1)\*{WORD}")
_LABEL = rf"{WORD}[{WORD}_\-]*+"
_IN_ADDRESS = f"[{WORD}{IN_LINK}]"
# The last label of a domain is two or more long and starts with a letter, which rules out 3.5 and u.s.
_DOMAIN = rf"(?:{_LABEL}\.)+(?={LETTER}{WORD}){_LABEL}|[0-9]+(?:\.[0-9]+){{3}}"
_ADDRESS = regex.compile(
    rf"(?V1)https?://(?![^/?#\\]*@)(?P<address>{WORD}{_IN_ADDRESS}*)"
    rf"|(?:\*\.)?(?P<address>(?P<domain>{_DOMAIN})\.?(?::[0-9]+)?(?:[/?#]{_IN_ADDRESS}*)?)"
)
_WWW = regex.compile(r'^>www(?=>[^>"]*>)')


_LINK, _SPACE, _APOSTROPHE = b"| '"
_MARKS_AS_SPACES = bytes.maketrans(b"<>", b"  ")

Patterns = list[tuple[View, bytes]]


def patterns_of(mute: str) -> Patterns:
    return (_of_plain_ascii(mute.lower().encode()) if mute.isascii() else None) or _of_any(mute)


def _of_plain_ascii(mute: bytes) -> Patterns | None:
    """Most mutes are a word, a phrase, a tag or a handle in ASCII, which need none of the dear steps."""
    if mute.isalnum():
        return [(PLAIN, b"<%b>" % mute)]
    if mute[1:].isalpha() and mute[0] in b"#@":
        return [(SIGNED, b"%c<%b>" % (mute[0], mute[1:]))]
    if len(words := mute.split(b" ")) > 1 and all(map(bytes.isalpha, words)):
        return [(PLAIN, b"<%b>" % b"><".join(words)), *_as_one_tag(b"#<%b>" % b"".join(words))]
    return None


def _of_any(mute: str) -> Patterns:
    folded = fold(mute).strip()
    if not (folded.startswith("*") and _STAR_FIRST.match(folded)):
        return _with_any_end(folded)
    # Without its opening mark a pattern matches any word that ends so.
    return [(view, pattern.lstrip(b"<\x01")) for view, pattern in _with_any_end(folded[1:])]


def _with_any_end(folded: str) -> Patterns:
    if not (folded.endswith("*") and _STARRED.search(folded)):
        return _whole(folded)
    # Without its closing mark a pattern matches any word or segment that starts so.
    patterns = [(view, pattern[:-1]) for view, pattern in _whole(folded[:-1])]
    if "'" in folded:
        # A longer word may split elsewhere: l'e is one piece, and l'eau is two.
        patterns += [(view, pattern[:-4]) for view, pattern in _whole(folded[:-1] + "xxx") if view != LITERAL]
    return patterns


def _whole(folded: str) -> Patterns:
    if ("." in folded or "/" in folded) and (found := _ADDRESS.fullmatch(folded)):
        literal = address(found["address"])
        # It may be a name, like node.js.
        as_name = _as_hashtag(PLAIN.of_mute(stream_of(folded))) if found["domain"] == folded else []
        return [(LITERAL, (_WWW.sub("", literal) if literal.startswith(">www>") else literal).encode()), *as_name]
    if not (stream := stream_of(folded)):
        return [(LITERAL, as_typed(folded).encode())] if _ONLY_PUNCTUATION.fullmatch(folded) else []
    if _LINK in stream:
        return []
    if typed := typed_patterns(folded):
        return [(LITERAL, pattern) for pattern in typed]
    view = VIEWS[folded[0] in LEADS and stream[0] in b"~", stream[0] in b"#@$", stream[-1] in b"+%"]
    patterns = [(view, pattern := view.of_mute(stream))]
    if _SPACE in pattern:
        # Where spaces are optional, the words may be written together.
        patterns.append((view, pattern.replace(b" ", b"")))
    if view is not PLAIN:
        return patterns
    for prefixed in with_prefixes(pattern):
        patterns.append((view, prefixed))
    return patterns + _as_hashtag(pattern)


def _as_hashtag(pattern: bytes) -> Patterns:
    """This is for a phrase: several words and no emoji. The pieces of baker's and l'eau are one word."""
    words = pattern.replace(b"><'", b"").replace(b"'><", b"") if _APOSTROPHE in pattern else pattern
    if len(words.translate(_MARKS_AS_SPACES).split()) < 2 or (
        not pattern.isascii() and _EMOJI.search(pattern.decode())
    ):
        return []
    letters = pattern.translate(None, b"<>' ")
    joined = b"#<%b>" % letters if letters.isalnum() else SIGNED.of_mute(stream_of("#" + letters.decode()))
    return _as_one_tag(joined) if joined.endswith(b">") else [(SIGNED, joined)]


def _as_one_tag(joined: bytes) -> Patterns:
    return [(SIGNED, joined), (SIGNED, joined[:-1] + b"="), (PLAIN, b"*" + joined[1:])]
