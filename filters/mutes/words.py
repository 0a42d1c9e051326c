"""Rewrites a folded text as a stream of marked words. _stream.pxi does the same, faster.

    Thanks, @the_baker's! C++ 🍋 咖啡。好 https://www.example.com/a !roll
    <thanks>@<the=<baker><'s><c>++<🍋>咖啡 好|~!<roll>

A word or an emoji stands between < and >, or = if an underscore follows. Before it comes ~ and its lead (of ! . /),
or its sign (and ^ for underscores after the sign), and after it its ending (% stands for #). Scripts that are written
without spaces stay bare, with a space for a gap between two runs. Of a link only a | is left.
"""

from collections.abc import Iterable

import regex
from ahocorasick_rs import BytesAhoCorasick, Implementation

from feedsieve.filters.mutes.characters import EMOJI, FLAG_HALF, LETTER, TAG, UNSPACED, WORD
from feedsieve.filters.mutes.fold import fold
from feedsieve.filters.mutes.literals import LINK, literals, prefix
from feedsieve.schemas.model.records import Ids
from feedsieve.schemas.wire.candidate_table import cut

LEADS = "!./"

_TOKEN = regex.compile(
    f"(?V1)(?P<word>{WORD}+(?:(?<={LETTER})'(?={LETTER}){WORD}+)*+)"
    f"|(?P<run>{UNSPACED}+)|(?P<emoji>{FLAG_HALF}{{1,2}}|{EMOJI}{TAG}*)"
)
_ENDING = regex.compile(r"[+#]*")
_UNMARKED = regex.compile(rb"[a-z0-9\x80-\xff]+")


class Screen:
    """Passes over a text that none of the patterns can match, as it lacks a piece of each."""

    def __init__(self, patterns: Iterable[bytes]) -> None:
        pieces = {max(_UNMARKED.findall(pattern) or pattern.split(), key=len) for pattern in patterns}
        self._pieces = BytesAhoCorasick(pieces, implementation=Implementation.NoncontiguousNFA)

    def let_through(self, texts: bytes, spans: Ids) -> list[int]:
        """The indexes of the spans whose texts may match."""
        folded = (fold(cut(texts, span).decode()).encode() for span in spans.tolist())
        return [index for index, text in enumerate(folded) if self._pieces.find_matches_as_indexes(text)]


def word_streams(texts: bytes, spans: Ids, with_literals: bool = False) -> bytes:
    """For the text at each span: its words, its literals (literals.py) if asked, and a NUL."""
    folded = (fold(cut(texts, span).decode()) for span in spans.tolist())
    return "".join(_text(text) + (literals(text) if with_literals else "") + "\0" for text in folded).encode()


def stream_of(text: str) -> bytes:
    return _text(fold(text)).encode()


def _text(folded: str) -> str:
    return "|".join(map(_words, LINK.split(folded)[::2]))


def _words(text: str) -> str:
    out, gap_start, previous = [], 0, None
    for token in _TOKEN.finditer(text):
        if token.lastgroup == previous == "run":
            out.append(" ")
        gap, after_word = text[gap_start : token.start()], previous == "word"
        out.append(_lead(gap, after_word) or _sign(gap, after_word))
        gap_start, previous = token.end(), token.lastgroup
        if token.lastgroup == "word":
            out.append("<" + "><".join(_pieces(token[0])) + ("=" if text.startswith("_", gap_start) else ">"))
            out.append(prefix(_ENDING, text, gap_start).replace("#", "%"))
        else:
            out.append(token[0] if token.lastgroup == "run" else f"<{token[0]}>")
    return "".join(out)


def _lead(gap: str, after_word: bool) -> str:
    before = gap.rstrip(LEADS)
    # Right after a word these marks join or end it: km/s, "Stop.Now".
    return "~" + gap[len(before) :] if before != gap and (before or not after_word) else ""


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
