"""Muted words, by comparing lists of tokens."""

import unicodedata
from dataclasses import dataclass, replace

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
SIGN = regex.compile(r"([#$@])(_*)\Z")
ENDING = regex.compile(r"[+#]*")
LEAD = regex.compile(r"[!./]*\Z")
IN_LINK = rf'[{WORD}[[!-~]--[<>"]]]'
LABEL = rf"{WORD}[{WORD}_\-]*"
HOST = regex.compile(rf"(?V1){LABEL}(?:\.{LABEL})*")
PATH = regex.compile(rf"(?V1)(?::[0-9]*)?([/?#\\]{IN_LINK}*)")
TYPED_ADDRESS = regex.compile(rf"(?V1)(?:\*\.)?(({LABEL}(?:\.{LABEL})+)\.?(?::[0-9]+)?(?:[/?#]{IN_LINK}*)?)")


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
    lead: str = ""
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
        if gap != " " and (lead := LEAD.search(gap)[0]) and not (lead == gap and previous == "word"):
            new[0].lead = lead
        if gap != " " and (sign := SIGN.search(gap)):
            is_email = sign[1] == "@" and sign.start() == 0 and previous == "word"
            new[0].sign = "" if is_email else sign[1] + sign[2][:1]
        end, previous = match.end(), kind
        if kind == "word" and text[end : end + 1] in "_+#":
            new[-1].ending = ENDING.match(text, end)[0]
            new[-1].before_underscore = text[end : end + 1] == "_"
        tokens += new
    return tokens


def pieces_between_spaces(text):
    return regex.findall(r"[^\s\p{Cc}]+", text)


def segments_of(path):
    """Each with a ? or # if it opens the query or the fragment."""
    segments, in_query = [], False
    for character in path:
        in_query |= character == "?"
        if character in "/\\?#" or (character == "&" and in_query):
            segments.append(character if character in "?#" else "")
        else:
            segments[-1] += character
    trimmed = [segment.rstrip(".,;:!')]}*") for segment in segments]
    return [segment for segment in trimmed if segment not in ("", "?", "#")]


def parse_link(link):
    """The labels of its host, and the segments after it."""
    authority = regex.split(r"[/?#\\]", link)[0]
    host = regex.match(rf"(?V1)[{WORD}._\-]*", authority.split("@")[-1])[0].rstrip(".")
    return host.split("."), segments_of(link[len(authority) :])


def addresses_written_out(text):
    path_end = 0
    for host in HOST.finditer(text) if "." in text else ():
        *labels, last = host[0].split(".")
        if labels:
            yield [*labels, regex.split("[-_]", last)[0]], []
            path = PATH.match(text, host.end()) if host.start() >= path_end else None
            path_end = path.end() if path else path_end
            yield [*labels, last], segments_of(path[1]) if path else []


def is_domain(host):
    labels = host.split(".")
    is_ip = len(labels) == 4 and all(label.isascii() and label.isdigit() for label in labels)
    return is_ip or bool(regex.match(f"(?V1){LETTER}{WORD}", labels[-1]))


class Text:
    def __init__(self, text):
        self.folded = fold(text)
        parts = LINK.split(self.folded)
        self.stretches = [tokenise(part) for part in parts[::2]]
        self.words = {token.text for stretch in self.stretches for token in stretch}
        self.addresses = [parse_link(link) for link in parts[1::2]]
        self.addresses += [address for part in parts[::2] for address in addresses_written_out(part)]


class Mute:
    def __init__(self, mute):
        self.written = mute
        folded = fold(mute).strip()
        self.starred = bool(regex.search(rf"(?V1){WORD}\*\Z", folded))
        folded = folded[:-1] if self.starred else folded
        self.has_lead = folded.startswith(("!", ".", "/"))
        self.forms, self.addresses, self.punctuation = [], [], []
        self.add(folded)
        if self.starred and "'" in folded:
            self.add(folded, filler="xxx")  # the start of a longer word, which l' or 's may split otherwise

    def add(self, folded, filler=""):
        folded += filler
        link, typed = LINK.fullmatch(folded), TYPED_ADDRESS.fullmatch(folded)
        if link and regex.match(f"(?V1){WORD}", link[1]) and "@" not in regex.split(r"[/?#\\]", link[1])[0]:
            address, forms = parse_link(link[1]), []
        elif typed and is_domain(typed[2]):
            address, forms = parse_link(typed[1]), hashtags_of(folded) if typed[2] == folded else []
        else:
            address, forms = None, [] if LINK.search(folded) else forms_of(folded, self.has_lead)
        if address and not filler:
            labels, segments = address
            self.addresses.append((labels[1:] if labels[0] == "www" and len(labels) > 2 else labels, segments))
        self.forms += [[*form[:-1], replace(form[-1], text=form[-1].text.removesuffix(filler))] for form in forms]
        if not TOKEN.search(folded) and len("".join(pieces_between_spaces(folded))) >= 2:
            self.punctuation = pieces_between_spaces(folded)

    def matches(self, text):
        if self.punctuation:
            pieces = pieces_between_spaces(text.folded)
            return any(pieces[at : at + len(self.punctuation)] == self.punctuation for at in range(len(pieces)))
        if any(self.covers(own, address) for own in self.addresses for address in text.addresses):
            return True
        return any(
            self.fits(form, stretch[start : start + len(form)])
            for form in self.forms
            if self.starred or form[0].text in text.words
            for stretch in text.stretches
            for start in range(len(stretch) - len(form) + 1)
        )

    def are_same(self, own, others):
        if not self.starred or len(own) != len(others):
            return own == others
        return own[:-1] == others[:-1] and others[-1].startswith(own[-1])

    def covers(self, own, address):
        (own_labels, own_segments), (labels, segments) = own, address
        if own_segments:
            return labels[-len(own_labels) :] == own_labels and self.are_same(
                own_segments, segments[: len(own_segments)]
            )
        starts = range(len(labels)) if self.starred else [max(len(labels) - len(own_labels), 0)]
        return any(self.are_same(own_labels, labels[start : start + len(own_labels)]) for start in starts)

    def fits(self, form, tokens):
        pairs = list(zip(form, tokens, strict=True))
        if not self.are_same([a.text for a in form], [b.text for b in tokens]):
            return False
        if any(a.apart != b.apart for a, b in pairs[1:]):
            return False
        if self.has_lead and form[0].lead and any(a.lead != b.lead for a, b in pairs):
            return False
        if form[0].sign:
            whole = pairs[:-1] if self.starred else pairs
            if any(a.sign != b.sign for a, b in pairs) or any(
                a.before_underscore != b.before_underscore for a, b in whole
            ):
                return False
        if form[-1].ending:
            return all(a.ending == b.ending for a, b in pairs[:-1]) and tokens[-1].ending.startswith(form[-1].ending)
        return True


def forms_of(folded, has_lead):
    """The lists of tokens that a mute of words stands for."""
    tokens = tokenise(folded)
    if not tokens:
        return []
    forms = [tokens]
    if any(token.apart for token in tokens):
        forms.append([replace(token, apart=False) for token in tokens])
    is_plain = not (has_lead and tokens[0].lead) and not tokens[0].sign and not tokens[-1].ending
    return forms + (hashtags_of(folded) if is_plain else [])


def hashtags_of(phrase):
    words = list(TOKEN.finditer(phrase))
    if len(words) < 2 or any(word["emoji"] for word in words):
        return []
    joined = "#" + "".join(word[0] for word in words).replace("'", "")
    return [tokenise(joined), tokenise(joined + "_")]
