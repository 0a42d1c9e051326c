"""Folds away the differences that a reader does not see: case, width, accents, letter forms, invisible characters."""

import unicodedata

import regex

_FORMS = {
    "ıłøđħ’ʼ\u2800": "ilodh'' ",
    "œæ": ["oe", "ae"],
    "ᴀʙᴄᴅᴇꜰɢʜɪᴊᴋʟᴍɴᴏᴘꞯʀꜱᴛᴜᴠᴡʏᴢ": "abcdefghijklmnopqrstuvwyz",
    "\u0671": "\u0627",  # alef
    "\u0649\u06cc": "\u064a" * 2,  # yeh
    "\u06a9": "\u0643",  # kaf
    "\u0629\u06be\u06c1\u06c3\u06d5": "\u0647" * 5,  # heh
    "٠١٢٣٤٥٦٧٨٩۰۱۲۳۴۵۶۷۸۹": "0123456789" * 2,
}
_KATAKANA_AS_HIRAGANA = {code: chr(code - 0x60) for code in (*range(0x30A1, 0x30F7), 0x30FD, 0x30FE)}
_PLAIN_LETTERS = _KATAKANA_AS_HIRAGANA | {
    ord(form): letter for forms, letters in _FORMS.items() for form, letter in zip(forms, letters, strict=True)
}
_TAGS = r"\U000E0020-\U000E007F"
_INVISIBLE = r"\p{Cf}\p{Variation_Selector}\p{Emoji_Modifier}\u034F\u115F\u1160\u17B4\u17B5"
# With the tatweel, which stretches a word, and the hamza and madda that sit on a letter.
_ARABIC_VOWELS = r"\u0610-\u061A\u0640\u064B-\u065F\u0670\u06D6-\u06DC\u06DF-\u06E4\u06E7\u06E8\u06EA-\u06ED"
_HEBREW_VOWELS = r"\u0591-\u05BD\u05BF\u05C1\u05C2\u05C4\u05C5\u05C7"
_DROPPED = regex.compile(rf"(?V1)[[{_INVISIBLE}{_ARABIC_VOWELS}{_HEBREW_VOWELS}]--[{_TAGS}]]")
# Tag characters are invisible, but after a black flag they say which flag it is.
_STRAY_TAGS = regex.compile(rf"(?<![\U0001F3F4{_TAGS}])[{_TAGS}]+")

_ACCENT_SET = r"[[\p{M}&&[\p{Inherited}\p{Cyrillic}]]--[\u20E3]]"  # U+20E3 makes a keycap emoji
_ACCENT = regex.compile(rf"(?V1){_ACCENT_SET}")
_MARKED = regex.compile(r"(\P{M}|^)(\p{M}+)")
_KEEPS_MARKS = regex.compile(r"(?V1)[\p{L}--[\p{Latin}\p{Greek}\p{Cyrillic}\p{Common}]]")
_JOINS_PREVIOUS = regex.compile(rf"(?V1)[{_ACCENT_SET}\p{{NFC_QC=M}}{_TAGS}]")
# Unicode's stream-safe limit. Putting a longer run in order takes quadratic time.
_MAX_MARKS = 30
_BREVE = "\u0306"


class _Decompositions(dict[int, str]):
    def __missing__(self, code: int) -> str:
        if len(self) > 2**16:
            self.clear()
        parts = " " if chr(code) == "™" else unicodedata.normalize("NFKD", chr(code))
        parts = unicodedata.normalize("NFKD", parts.casefold())
        self[code] = _DROPPED.sub("", parts.translate(_PLAIN_LETTERS))
        return self[code]


_DECOMPOSITIONS = _Decompositions()


def fold(text: str) -> str:
    if text.isascii():
        return text.lower()
    parts = _STRAY_TAGS.sub("", text.translate(_DECOMPOSITIONS))
    return unicodedata.normalize("NFC", _MARKED.sub(_without_accents, parts))


def fold_alone(character: str) -> str | None:
    """What the character folds to wherever it stands, or None if that depends on its neighbours."""
    folded = fold(character)
    if _JOINS_PREVIOUS.match(_DECOMPOSITIONS[ord(character)]):
        return None
    return None if len(folded) > 1 and any(map(unicodedata.combining, folded)) else folded


def _without_accents(match: regex.Match[str]) -> str:
    base, marks = match[1], match[2][:_MAX_MARKS]
    if _KEEPS_MARKS.match(base):
        return base + marks
    return ("й" if base == "и" and _BREVE in marks else base) + _ACCENT.sub("", marks)
