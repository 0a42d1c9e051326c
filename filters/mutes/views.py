"""A view says what a mute cares about in a text's stream: its literals, or its words with some of their marks."""

from typing import NamedTuple

import regex

# A mute's word may span this many parts of a text's word, as youtube spans two in #YouTubeShorts.
MAX_JOINED_PARTS = 4

_BREAKS = b":;"
_BREAK = regex.compile(b"[:;]")
_WORD_WITH_PARTS = regex.compile(b"<([^:;>=]*+[:;][^>=]*+)")
_UNDERSCORE_ENDS_A_WORD = bytes.maketrans(b"=", b">")


class View(NamedTuple):
    lost: bytes  # the marks that the stream loses
    has_literals: bool = False  # it reads the literals, and not the words
    has_parts: bool = False  # it also reads the parts of words

    def of_mute(self, stream: bytes) -> bytes:
        return stream.translate(_UNDERSCORE_ENDS_A_WORD if ord("#") in self.lost else None, self.lost)

    def of_text(self, stream: bytes) -> bytes:
        words, _, literals = stream.removesuffix(b"\0").partition(b"\n")
        if self.has_literals:
            return literals
        if not (self.has_parts and _BREAK.search(words)):
            return self.of_mute(words)
        apart = self.of_mute(_BREAK.sub(b"><", words))
        return b"|".join([self.of_mute(words), apart, *map(_joined_parts, _WORD_WITH_PARTS.findall(words))])


def _joined_parts(word: bytes) -> bytes:
    """Each short run of the word's parts as a word of its own, with a * before it if the word is in a hashtag."""
    parts, form = _BREAK.split(word), b"*<%b>" if b";" in word else b"<%b>"
    return b"|".join(
        form % b"".join(parts[start:end])
        for start in range(len(parts))
        for end in range(start + 1, min(start + MAX_JOINED_PARTS, len(parts)) + 1)
    )


# By whether the mute has a lead, a sign and an ending.
VIEWS = {
    (lead, sign, ending): View(
        _BREAKS + b"~!./" * (not lead) + b"#@$^" * (not sign) + b"+%" * (not ending),
        has_parts=not (lead or sign or ending),
    )
    for lead in (False, True)
    for sign in (False, True)
    for ending in (False, True)
}
PLAIN, SIGNED, LITERAL = VIEWS[False, False, False], VIEWS[False, True, False], View(b"", has_literals=True)
