"""Rewrites a folded text as a stream of marked words. _words.pyx does the same, faster.

    Thanks, @the_baker's! C++ 🍋 咖啡。好 https://www.example.com/a
    <thanks>@<the=<baker><'s><c>++<🍋>咖啡 好|.www.example.com/|

A word or an emoji stands between < and >, or = if an underscore follows. Before it comes its sign (and ^
for underscores after the sign), after it its ending (% stands for #). Scripts that are written without
spaces stay bare, with a space for a gap between two runs. Of a link only the host is left.
"""

import unicodedata
from collections.abc import Iterable
from enum import IntEnum

import regex

from feedsieve.filters.mutes.fold import fold, fold_alone
from feedsieve.schemas.columns import LENGTH_MASK
from feedsieve.schemas.records import Ids

_SCRIPTS = r"\p{Han}\p{Hiragana}\p{Katakana}\p{Bopomofo}\p{Hangul}\p{Thai}\p{Lao}\p{Khmer}\p{Myanmar}"
_UNSPACED = rf"[[[{_SCRIPTS}]&&[\p{{L}}\p{{M}}\p{{N}}]]\u30FC\u3006\u3031-\u3035\u3099\u309A]"
_FLAG_HALF = r"[\U0001F1E6-\U0001F1FF]"
_EMOJI = rf"[[\p{{Extended_Pictographic}}\p{{So}}\u20E3]--[{_FLAG_HALF}\p{{L}}]]"
_TAG = r"[\U000E0020-\U000E007F]"
_LETTER = rf"[[\p{{L}}\p{{M}}]--[{_UNSPACED}\u20E3]]"
_DIGIT = rf"[\p{{N}}--{_UNSPACED}]"
_IN_LINK = r'[[!-~]--[<>"]]'
_WORD = f"[{_LETTER}{_DIGIT}]"

EMOJI = regex.compile(f"(?V1)[{_EMOJI}{_FLAG_HALF}]")
_LINK = regex.compile(f"(?V1)https?://([{_WORD}{_IN_LINK}]*)")
_TOKEN = regex.compile(
    f"(?V1)(?P<word>{_WORD}+(?:(?<={_LETTER})'(?={_LETTER}){_WORD}+)*+)"
    f"|(?P<run>{_UNSPACED}+)|(?P<emoji>{_FLAG_HALF}{{1,2}}|{_EMOJI}{_TAG}*)"
)
_HOST = regex.compile(rf"(?V1)[{_WORD}._\-]*")
_AUTHORITY = regex.compile(r"[^/?#\\]*")
_ENDING = regex.compile(r"[+#]*")


def _word_stream(folded: str) -> str:
    parts = _LINK.split(folded)
    return "".join(_link(part) if index % 2 else _words(part) for index, part in enumerate(parts))


class Screen:
    """Lets word_streams() leave empty a text that none of the patterns can match. Only the compiled one does."""

    def __init__(self, patterns: Iterable[bytes]) -> None:
        pass


def word_streams(texts: bytes, spans: Ids, screen: Screen | None = None) -> bytes:
    """The streams of the texts at these spans, with a NUL after each."""
    pieces = (texts[span >> 32 : (span >> 32) + (span & LENGTH_MASK)] for span in spans.tolist())
    return "".join(_word_stream(fold(piece.decode())) + "\0" for piece in pieces).encode()


def _link(address: str) -> str:
    host = _prefix(_HOST, _prefix(_AUTHORITY, address).rpartition("@")[2])
    return f"|.{host.rstrip('.')}/|"


def _prefix(pattern: regex.Pattern[str], text: str, start: int = 0) -> str:
    found = pattern.match(text, start)
    return found[0] if found else ""


def _words(text: str) -> str:
    out, gap_start, previous = [], 0, None
    for token in _TOKEN.finditer(text):
        if token.lastgroup == previous == "run":
            out.append(" ")
        out.append(_sign(text[gap_start : token.start()], after_word=previous == "word"))
        gap_start, previous = token.end(), token.lastgroup
        if token.lastgroup == "word":
            out.append("<" + "><".join(_pieces(token[0])) + ("=" if text.startswith("_", gap_start) else ">"))
            out.append(_prefix(_ENDING, text, gap_start).replace("#", "%"))
        else:
            out.append(token[0] if token.lastgroup == "run" else f"<{token[0]}>")
    return "".join(out)


def _sign(gap: str, after_word: bool) -> str:
    before = gap.rstrip("_")
    # An @ right after a word is an e-mail address, not a mention.
    if not before.endswith(("#", "$", "@")) or (before == "@" and after_word):
        return ""
    return before[-1] + ("^" if before != gap else "")


def _pieces(word: str) -> list[str]:
    stem = word.removesuffix("'s")
    elided = stem.startswith(("l'", "d'")) and len(stem) >= 5
    return ([stem[:2], stem[2:]] if elided else [stem]) + (["'s"] if stem != word else [])


class CharacterKind(IntEnum):
    """For _words.pyx, which has the same list."""

    GAP, IN_LINK, LETTER, DIGIT, UNSPACED, EMOJI, FLAG_HALF, TAG = range(8)


_KINDS = [
    (regex.compile(f"(?V1){pattern}"), kind)
    for pattern, kind in [
        (_LETTER, CharacterKind.LETTER),
        (_DIGIT, CharacterKind.DIGIT),
        (_UNSPACED, CharacterKind.UNSPACED),
        (_EMOJI, CharacterKind.EMOJI),
        (_FLAG_HALF, CharacterKind.FLAG_HALF),
        (_TAG, CharacterKind.TAG),
        (_IN_LINK, CharacterKind.IN_LINK),
    ]
]
_MARK = regex.compile(r"\p{M}")


def kind_of(folded: str) -> int:
    return next((kind for pattern, kind in _KINDS if pattern.match(folded)), CharacterKind.GAP)


def describe(character: str) -> tuple[str | None, int]:
    """What it folds to alone, and -1 or, if that starts with a mark, the mark's combining class."""
    folded = fold_alone(character)
    return folded, unicodedata.combining(folded[0]) if folded and _MARK.match(folded) else -1
