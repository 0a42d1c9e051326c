"""Gives the other ways to read a text in which characters pose as others. A mute may match any of them."""

from string import ascii_lowercase

import regex

# A column holds a Latin, a Cyrillic and a Greek letter that look alike. A dot stands for none.
_ALIKE = (
    "ABCEHIJKMNOPSTXYZacdefhijklmnopqrstuvwxyëïó",
    "АВСЕНІЈКМ.ОРЅТХУ.асԁеғһіјкӏмпорԛгѕти.ԝхуёї.",
    "ΑΒ.ΕΗΙ.ΚΜΝΟΡ.ΤΧΥΖα..ε..ι.κ..ηορ...τυνωχγ.ϊό",
)
_INTO_EACH_SCRIPT = [
    {ord(old): new for script in _ALIKE for old, new in zip(script, target, strict=True) if "." not in (old, new)}
    for target in _ALIKE
]
# Letters in brackets, black circles and black squares, which are also symbols; and fillers, which may show as spaces.
TWO_WAYS = {
    first + place: letter
    for first in (0x249C, 0x1F110, 0x1F150, 0x1F170)
    for place, letter in enumerate(ascii_lowercase)
} | dict.fromkeys((0x115F, 0x1160, 0x3164, 0xFFA0), " ")
_TWO_WAYS = regex.compile(f"[{''.join(map(chr, TWO_WAYS))}]")

# These are the characters whose UTF-8 starts with CE or CF, and with D0 to D4, which is how _spellings.pxi finds them.
GREEK, CYRILLIC = r"\u0380-\u03FF", r"\u0400-\u053F"
_LATIN = r"[\p{L}&&[\p{Latin}\p{Common}]]"
UNSEEN = r"[\p{M}\p{Cf}]"
_IN_WORD = f"[{_LATIN}{GREEK}{CYRILLIC}{UNSEEN}]"
_MIXES_SCRIPTS = regex.compile(f"[a-z][{GREEK}{CYRILLIC}]|[{GREEK}][a-z{CYRILLIC}]|[{CYRILLIC}][a-z{GREEK}]")
_CHANGE_OF_SCRIPT = "|".join(
    rf"[[{one}]&&\p{{L}}]{UNSEEN}*+[[{_LATIN}{GREEK}{CYRILLIC}]--[{one}]]" for one in (_LATIN, GREEK, CYRILLIC)
)
_MIXED_WORD = regex.compile(f"(?V1)(?<!{_IN_WORD})({_IN_WORD}*?(?:{_CHANGE_OF_SCRIPT}){_IN_WORD}*+)")


def other_spellings(text: str, folded: str) -> list[str]:
    """The text with its boxed letters as letters, and with its words of mixed scripts in each one script."""
    if text.isascii():
        return []
    spellings = [plain := text.translate(TWO_WAYS) if _TWO_WAYS.search(text) else text]
    if plain != text or _MIXES_SCRIPTS.search(folded):
        pieces = _MIXED_WORD.split(plain)
        mixed = pieces[1::2]
        for table in _INTO_EACH_SCRIPT:
            pieces[1::2] = [word.translate(table) for word in mixed]
            spellings.append("".join(pieces))
    return [spelling for spelling in dict.fromkeys(spellings) if spelling != text]
