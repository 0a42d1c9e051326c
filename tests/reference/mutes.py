"""Muted words, by comparing lists of tokens."""

import unicodedata
from dataclasses import dataclass

import regex

INVISIBLE = regex.compile(r"[\p{Cf}\p{Variation_Selector}\p{Emoji_Modifier}]")
VOWEL_MARKS = regex.compile("[\u064b-\u0652\u0670\u0591-\u05bd\u05bf\u05c1\u05c2]")
ACCENTS = regex.compile(r"(?V1)(?<![\p{L}--[\p{Latin}\p{Greek}\p{Cyrillic}]]\p{M}*)[\u0300-\u036f\u3099\u309a]")
SCRIPTS = r"\p{Han}\p{Hiragana}\p{Katakana}\p{Hangul}\p{Thai}\p{Lao}\p{Khmer}\p{Myanmar}"
UNSPACED = rf"[[[{SCRIPTS}]&&[\p{{L}}\p{{M}}\p{{N}}]]ー\u3099\u309a]"
LETTER = rf"[[\p{{L}}\p{{M}}]--{UNSPACED}]"
WORD = rf"[[\p{{L}}\p{{M}}\p{{N}}]--{UNSPACED}]"
LINK = regex.compile(rf'(?V1)https?://([{WORD}[[!-~]--[<>"]]]*)')
TOKEN = regex.compile(
    rf"(?V1)(?P<word>{WORD}+(?:(?<={LETTER})'{LETTER}{WORD}*)*)|(?P<unspaced>{UNSPACED})"
    r"|(?P<emoji>\p{Regional_Indicator}{1,2}|[\p{Extended_Pictographic}\p{So}])"
)
SIGN = regex.compile(r"([#$@])(_*)$")
ENDING = regex.compile(r"[+#]*")
DOMAIN = regex.compile(r"(?:https?://)?([\w-]+(?:\.[\w-]+)+)/?")


def fold(text):
    if text.isascii():
        return text.lower()
    text = unicodedata.normalize("NFKD", unicodedata.normalize("NFKD", text.replace("™", " ")).casefold())
    text = VOWEL_MARKS.sub("", INVISIBLE.sub("", text))
    text = regex.sub(r"и(?=\p{M}*\u0306)", "й", text)
    for fancy, plain in zip("ıłøđ’", "ilod'", strict=True):
        text = text.replace(fancy, plain)
    return unicodedata.normalize("NFC", ACCENTS.sub("", text))


@dataclass(slots=True)
class Token:
    text: str
    sign: str = ""
    ending: str = ""
    before_underscore: bool = False
    apart: bool = False  # an unspaced character with a gap between it and the one before


def tokenise(text):
    tokens, end, previous = [], 0, None
    for match in TOKEN.finditer(text):
        gap, word, kind = text[end : match.start()], match[0], match.lastgroup
        pieces = [word]
        if "'" in word:
            stem = word.removesuffix("'s")
            pieces = [stem[:2], stem[2:]] if stem[:2] in ("l'", "d'") and len(stem[2:]) >= 3 else [stem]
            pieces += ["'s"] * (stem != word)
        new = [Token(piece) for piece in pieces]
        new[0].apart = kind == previous == "unspaced" and gap != ""
        if gap != " " and (sign := SIGN.search(gap)):
            is_email = sign[1] == "@" and sign.start() == 0 and previous == "word"
            new[0].sign = "" if is_email else sign[1] + sign[2][:1]
        end, previous = match.end(), kind
        if kind == "word" and text[end : end + 1] in "_+#":
            new[-1].ending = ENDING.match(text, end)[0]
            new[-1].before_underscore = text[end : end + 1] == "_"
        tokens += new
    return tokens


class Text:
    def __init__(self, text):
        parts = LINK.split(fold(text))
        self.stretches = [tokenise(part) for part in parts[::2]]
        self.words = {token.text for stretch in self.stretches for token in stretch}
        authorities = [regex.split(r"[/?#\\]", link)[0].split("@")[-1] for link in parts[1::2]]
        self.hosts = [regex.match(rf"(?V1)[{WORD}._\-]*", one)[0].rstrip(".") for one in authorities]


class Mute:
    def __init__(self, mute):
        self.written = mute
        folded = fold(mute).strip()
        domain = DOMAIN.fullmatch(folded)
        self.domain = domain and domain[1]
        folded = self.domain or folded
        tokens = [] if LINK.search(folded) else tokenise(folded)
        self.forms = [tokens] if tokens else []
        if any(token.apart for token in tokens):
            self.forms.append([Token(t.text, t.sign, t.ending, t.before_underscore) for t in tokens])
        words = list(TOKEN.finditer(folded))
        is_plain = tokens and not tokens[0].sign and not tokens[-1].ending
        if is_plain and len(words) > 1 and not any(word["emoji"] for word in words):
            joined = "#" + "".join(word[0] for word in words).replace("'", "")
            self.forms += [tokenise(joined), tokenise(joined + "_")]

    def matches(self, text):
        if self.domain and any(f".{host}".endswith(f".{self.domain}") for host in text.hosts):
            return True
        return any(
            fits(form, stretch[start : start + len(form)])
            for form in self.forms
            if form[0].text in text.words
            for stretch in text.stretches
            for start in range(len(stretch) - len(form) + 1)
        )


def fits(form, tokens):
    pairs = list(zip(form, tokens, strict=True))
    if any(a.text != b.text for a, b in pairs) or any(a.apart != b.apart for a, b in pairs[1:]):
        return False
    if form[0].sign and any((a.sign, a.before_underscore) != (b.sign, b.before_underscore) for a, b in pairs):
        return False
    if form[-1].ending:
        return all(a.ending == b.ending for a, b in pairs[:-1]) and tokens[-1].ending.startswith(form[-1].ending)
    return True
