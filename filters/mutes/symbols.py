"""Finds the mutes whose symbols are part of what they say, as in 100%, :fire: and <3."""

import regex

from feedsieve.filters.mutes.characters import PUNCTUATION, SPACE
from feedsieve.filters.mutes.literals import as_typed, prefix

_UNIT = r"[%‰٪\p{Sc}]"
_SYMBOL = rf"[[\p{{S}}{_UNIT}&\\§:]--`]"
_ANY = regex.compile(f"(?V1)[{_SYMBOL};]")
_FRONT = regex.compile(f"(?V1)[{PUNCTUATION}{SPACE}]*")
# A $ before a word is a sign, and a + after it is an ending. The stream of words has those.
_IN_FRONT = regex.compile(f"(?V1)[[{_SYMBOL};]--[$]]")
_AT_THE_BACK = regex.compile(f"(?V1)[{_SYMBOL}--[+]]")
_ANYWHERE = regex.compile(f"(?V1)[{_UNIT}--[$]]")
_BEFORE_UNIT = regex.compile(f"(?V1)(?<=[0-9]\x02) ?(?={_UNIT})")
_PAIRS = ("()", "[]", "{}", '""', "''", "“”", "«»")


def typed_patterns(folded: str) -> list[bytes]:
    """The literals that stand for a mute with words and such a symbol, and none for any other."""
    if not _ANY.search(folded):
        return []
    front, back = prefix(_FRONT, folded), prefix(_FRONT, folded[::-1])
    if not (_IN_FRONT.search(front) or _AT_THE_BACK.search(back) or _ANYWHERE.search(folded)):
        return []
    typed = as_typed(folded[1:-1] if folded[0] + folded[-1] in _PAIRS else folded).strip(" ")
    # Languages differ on 100% and 100 %.
    forms = dict.fromkeys([typed, _BEFORE_UNIT.sub("", typed), _BEFORE_UNIT.sub(" ", typed)])
    return [form.encode() for form in forms]
