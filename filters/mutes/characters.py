"""The kinds of folded character, as sets for regular expressions (version 1) and as numbers for _words.pyx."""

import unicodedata
from enum import IntEnum

import regex

from feedsieve.filters.mutes.fold import fold_alone
from feedsieve.filters.mutes.spellings import CYRILLIC, GREEK, TWO_WAYS, UNSEEN

_SCRIPTS = r"\p{Han}\p{Hiragana}\p{Katakana}\p{Bopomofo}\p{Hangul}\p{Thai}\p{Lao}\p{Khmer}\p{Myanmar}"
UNSPACED = rf"[[[{_SCRIPTS}]&&[\p{{L}}\p{{M}}\p{{N}}]]\u30FC\u3006\u3031-\u3035\u3099\u309A]"
FLAG_HALF = r"[\U0001F1E6-\U0001F1FF]"
EMOJI = rf"[[\p{{Extended_Pictographic}}\p{{So}}\u20E3]--[{FLAG_HALF}\p{{L}}]]"
TAG = r"[\U000E0020-\U000E007F]"
LETTER = rf"[[\p{{L}}\p{{M}}]--[{UNSPACED}\u20E3]]"
DIGIT = rf"[\p{{N}}--{UNSPACED}]"
WORD = f"[{LETTER}{DIGIT}]"
IN_LINK = r'[[!-~]--[<>"]]'
SPACE = r"[\s\p{Cc}]"
PUNCTUATION = rf"[^\p{{L}}\p{{M}}\p{{N}}{EMOJI}{FLAG_HALF}{TAG}{SPACE}]"


class CharacterKind(IntEnum):
    """For _words.pyx, which has the same list."""

    SPACE, GAP, IN_LINK, LETTER, DIGIT, UNSPACED, EMOJI, FLAG_HALF, TAG = range(1, 10)


_KINDS = [
    (regex.compile(f"(?V1){pattern}"), kind)
    for pattern, kind in [
        (LETTER, CharacterKind.LETTER),
        (DIGIT, CharacterKind.DIGIT),
        (UNSPACED, CharacterKind.UNSPACED),
        (EMOJI, CharacterKind.EMOJI),
        (FLAG_HALF, CharacterKind.FLAG_HALF),
        (TAG, CharacterKind.TAG),
        (IN_LINK, CharacterKind.IN_LINK),
        (SPACE, CharacterKind.SPACE),
    ]
]
_MARK = regex.compile(r"\p{M}")
_CASE = regex.compile(rf"(\p{{Ll}})|(\p{{Lu}})|({UNSEEN})")
_GREEK_OR_CYRILLIC = regex.compile(f"[{GREEK}{CYRILLIC}]")


def kind_of(folded: str) -> int:
    return next((kind for pattern, kind in _KINDS if pattern.match(folded)), CharacterKind.GAP)


def case_of(character: str) -> int:
    """Its Case, as _humps.pxi numbers them."""
    found = _CASE.match(character)
    return 1 + (found.lastindex or 0 if found else 0)


def describe(character: str) -> tuple[str | None, int, int]:
    """What it folds to alone; -1 or, if that starts with a mark, its combining class; and its traits for _fold.pxi."""
    folded = fold_alone(character)
    combining = unicodedata.combining(folded[0]) if folded and _MARK.match(folded) else -1
    return folded, combining, bool(_GREEK_OR_CYRILLIC.search(folded or "")) + 2 * (ord(character) in TWO_WAYS)
