"""Arabic and Hebrew write "the" and "and" as the start of the next word, so a mute gets a pattern for each."""

import regex

# Each script's letters, its "the", and all that may start a word. In Arabic a preposition joins "the" too.
_SCRIPTS = [
    (r"[\p{Arabic}&&\p{L}]", "ال", ("و", "ال", "وال", "فال", "بال", "وبال", "كال", "لل", "ولل")),
    (r"[\p{Hebrew}&&\p{L}]", "ה", ("ו", "ה", "וה")),
]
_WORD_STARTS = [(regex.compile(f"(?V1)<(?=(?:{letter}'?){{3}})"), the, every) for letter, the, every in _SCRIPTS]
PREFIX_LETTERS = "".join(sorted({letter for _, _, every in _SCRIPTS for letter in "".join(every)}))


def with_prefixes(pattern: bytes) -> list[bytes]:
    """The pattern's other forms. In a phrase, the words after the first may all have "the"."""
    if not b"<\xd7" <= pattern < b"<\xdc":  # the UTF-8 of Hebrew and Arabic letters
        return []
    text = pattern.decode()
    for word_start, the, every in _WORD_STARTS:
        if word_start.match(text):
            bodies = dict.fromkeys([text[1:], word_start.sub(f"<{the}", text[1:])])
            return [f"<{prefix}{body}".encode() for body in bodies for prefix in ("", *every)][1:]
    return []
