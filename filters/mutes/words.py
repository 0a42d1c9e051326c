"""Rewrites a folded text as a stream of marked words. _stream.pxi does the same, faster.

    Thanks, @the_baker's! C++ 🍋 咖啡。好 https://www.example.com/a !roll GTA6 #BigDay
    <thanks>@<the=<baker><'s><c>++<🍋>咖啡 好|~!<roll><gta:6>#<big;day>

A word or an emoji stands between < and >, or = if an underscore follows. Before it comes ~ and its lead (of ! . /),
or its sign (and ^ for underscores after the sign), and after it its ending (% stands for #). Between a word's parts
stands a colon, or in a hashtag a semicolon. Scripts that are written without spaces stay bare, with a space for a gap
between two runs. Of a link only a | is left.
"""

from collections.abc import Container, Iterable
from itertools import accumulate

import regex
from ahocorasick_rs import BytesAhoCorasick, Implementation

from feedsieve.filters.mutes.characters import DIGIT, EMOJI, FLAG_HALF, LETTER, TAG, UNSPACED, WORD
from feedsieve.filters.mutes.fold import fold
from feedsieve.filters.mutes.literals import LINK, literals, prefix
from feedsieve.filters.mutes.spellings import UNSEEN
from feedsieve.schemas.model.records import Ids
from feedsieve.schemas.wire.candidate_table import cut

LEADS = "!./"
# The French, Italian and Catalan words that lose their end before a vowel. After l' and d' any letter may follow.
ELIDED = (
    *("c", "j", "m", "n", "s", "t", "qu", "jusqu", "lorsqu", "puisqu", "quoiqu", "presqu", "quelqu"),
    *("un", "all", "coll", "dall", "dell", "nell", "sull", "bell", "quell", "quest", "sant", "tutt", "anch", "senz"),
    *("nessun", "ciascun", "mezz", "cos", "com", "dov"),
)

_TOKEN = regex.compile(
    f"(?V1)(?P<word>{WORD}+(?:(?<={LETTER})'(?={LETTER}){WORD}+)*+)"
    f"|(?P<run>{UNSPACED}+)|(?P<emoji>{FLAG_HALF}{{1,2}}|{EMOJI}{TAG}*)"
)
_ELISION = regex.compile(f"[ld]'|(?:{'|'.join(ELIDED)})'(?=[aeiouhy])")
_BEFORE_SUFFIX = regex.compile(r"[^']{3,}+(?!(?<=n)'t)(?='[a-z])")
_HUMP = regex.compile(
    rf"(?V1)(?=\p{{Lu}})(?:(?<=\p{{Ll}}{UNSEEN}*)|(?<=\p{{Lu}}{UNSEEN}*)(?=\p{{Lu}}{UNSEEN}*+\p{{Ll}}))"
)
_DIGIT = regex.compile(f"(?V1){DIGIT}")
_ENDING = regex.compile(r"[+#]*")
_UNMARKED = regex.compile(rb"[a-z0-9\x80-\xff]+")


class Screen:
    """Passes over a text that none of the patterns can match, as it lacks a piece of each."""

    def __init__(self, patterns: Iterable[bytes]) -> None:
        pieces = {max(_UNMARKED.findall(pattern) or pattern.split(), key=len) for pattern in patterns}
        self._pieces = BytesAhoCorasick(pieces, implementation=Implementation.NoncontiguousNFA)

    def may_match(self, folded: str) -> bool:
        return bool(self._pieces.find_matches_as_indexes(folded.encode()))


def word_streams(texts: bytes, spans: Ids, with_literals: bool = False) -> bytes:
    """For the text at each span: its words, a newline and its literals (literals.py) if asked, and a NUL."""
    out = []
    for text in (cut(texts, span).decode() for span in spans.tolist()):
        folded = fold(text)
        out += [_text(folded, _humps(text) if "#" in folded else ()), "\n" + literals(folded) if with_literals else ""]
        out.append("\0")
    return "".join(out).encode()


def stream_of(mute: str) -> bytes:
    return _text(fold(mute), ()).encode()


def _humps(text: str) -> set[int]:
    """The places in the folded text at which a capital started a part, as in BigDay and NASADay."""
    return set(accumulate(len(fold(piece)) for piece in _HUMP.split(text)))


def _text(folded: str, humps: Container[int]) -> str:
    bounds = [0, *(bound for link in LINK.finditer(folded) for bound in link.span()), len(folded)]
    stretches = zip(bounds[::2], bounds[1::2], strict=True)
    return "|".join(_words(folded[start:end], start, humps) for start, end in stretches)


def _words(text: str, offset: int, humps: Container[int]) -> str:
    out, gap_start, previous = [], 0, None
    within = ""  # the sign of the hashtag or handle that a token is in
    for token in _TOKEN.finditer(text):
        if token.lastgroup == previous == "run":
            out.append(" ")
        gap, after_word = text[gap_start : token.start()], previous == "word"
        sign = _sign(gap, after_word)
        out.append(_lead(gap, after_word) or sign)
        within = "" if token.lastgroup == "emoji" else sign[:1] if sign or gap.strip("_") else within
        gap_start, previous = token.end(), token.lastgroup
        if token.lastgroup == "word":
            pieces = _pieces(token[0]) if "'" in token[0] else [token[0]]
            starts = accumulate(map(len, pieces), initial=offset + token.start())
            marked = [_with_parts(piece, start, within, humps) for piece, start in zip(pieces, starts, strict=False)]
            out.append("<" + "><".join(marked) + ("=" if text.startswith("_", gap_start) else ">"))
            out.append(prefix(_ENDING, text, gap_start).replace("#", "%"))
        else:
            out.append(token[0] if token.lastgroup == "run" else f"<{token[0]}>")
    return "".join(out)


def _with_parts(word: str, start: int, within: str, humps: Container[int]) -> str:
    if within == "@" or (within != "#" and not _DIGIT.search(word)):
        return word
    mark, is_digit = ";" if within == "#" else ":", [bool(_DIGIT.match(character)) for character in word]
    return word[0] + "".join(
        mark * (is_digit[at] != is_digit[at - 1] or (within == "#" and start + at in humps)) + word[at]
        for at in range(1, len(word))
    )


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
    """Cuts off an elided word, as in qu'Amazon, and the endings, as in Ankara'da and baker's."""
    stem = word.removesuffix("'s")
    elided = prefix(_ELISION, stem)
    elided = elided if len(stem) - len(elided) >= 3 else ""
    rest = stem[len(elided) :]
    name = "" if _ELISION.match(rest) else prefix(_BEFORE_SUFFIX, rest)
    return [piece for piece in (elided, name, rest[len(name) :], word[len(stem) :]) if piece]
