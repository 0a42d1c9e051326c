"""Muted words, by comparing lists of tokens."""

import unicodedata
from dataclasses import dataclass, replace
from itertools import pairwise

import regex

INVISIBLE = regex.compile(r"[\p{Cf}\p{Variation_Selector}\p{Emoji_Modifier}\u034f\u115f\u1160]")
VOWEL_MARKS = regex.compile("[\u0640\u064b-\u0655\u0670\u0591-\u05bd\u05bf\u05c1\u05c2]")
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
SAME_LETTERS = {
    **dict(zip("ıłøđħ’ʼ\u2800ٱىیکةھہۃە", "ilodh'' اييكههههه", strict=True)),
    **dict(zip("ᴀʙᴄᴅᴇꜰɢʜɪᴊᴋʟᴍɴᴏᴘꞯʀꜱᴛᴜᴠᴡʏᴢ", "abcdefghijklmnopqrstuvwyz", strict=True)),
    "œ": "oe",
    "æ": "ae",
}
LOOK_ALIKES = """AАΑ BВΒ CС EЕΕ HНΗ IІΙ JЈ KКΚ MМΜ NΝ OОΟ PРΡ SЅ TТΤ XХΧ YУΥ ZΖ aаα cс dԁ eеε fғ hһ iіι jј kкκ lӏ mм nпη
oоο pрρ qԛ rг sѕ tтτ uиυ vν wԝω xхχ yуγ ëё ïїϊ óό"""
SCRIPT_OF = regex.compile(
    r"(?V1)(?P<latin>[\p{L}&&[\p{Latin}\p{Common}]])|(?P<greek>\p{Greek})|(?P<cyrillic>\p{Cyrillic})"
)
ALPHABETIC_WORD = regex.compile(rf"(?V1)(?:{SCRIPT_OF.pattern[5:]}|[\p{{M}}\p{{Cf}}])+")
ELIDED = regex.compile(
    "[ld]'|([cjmnst]|(jus|lors|puis|quoi|pres|quel)?qu|(ness|ciasc)?un|(a|co|da|de|ne|su|be|que)ll"
    "|quest|sant|tutt|anch|senz|mezz|cos|com|dov)'(?=[aeiouhy])"
)
# The letters of a script, its "the", and all that may be written onto the front of a word.
PREFIXES = [
    ("[ء-ي]", "ال", ["و", "ال", "وال", "فال", "بال", "وبال", "كال", "لل", "ولل"]),
    ("[א-ת]", "ה", ["ו", "ה", "וה"]),
]
UNITS = r"%‰٪\p{Sc}"


def plain_letter(character):
    name = unicodedata.name(character, "")
    if name.startswith("KATAKANA LETTER") and ord(character) < 0x30F7:
        return unicodedata.lookup(name.replace("KATAKANA", "HIRAGANA"))
    return str(unicodedata.digit(character)) if "ARABIC-INDIC DIGIT" in name else SAME_LETTERS.get(character, character)


def unboxed(character):
    name = unicodedata.name(character, "")
    if boxed := regex.fullmatch(r"(?:NEGATIVE \w+|PARENTHESIZED) LATIN \w+ LETTER (\w)", name):
        return boxed[1].lower()
    return " " if "HANGUL" in name and "FILLER" in name else character


def script_of(character):
    return found.lastgroup if (found := SCRIPT_OF.match(character)) else None


def in_script(word, script):
    if len({script_of(character) for character in word} - {None}) < 2:
        return word
    for alike in LOOK_ALIKES.split():
        for own in (one for one in alike if script_of(one) == script):
            word = regex.sub(f"[{alike}]", own, word)
    return word


def spellings(text):
    if text.isascii():
        return {text}
    plain = "".join(map(unboxed, text))
    return {text, plain} | {
        ALPHABETIC_WORD.sub(lambda word, script=script: in_script(word[0], script), plain)
        for script in SCRIPT_OF.groupindex
    }


def humps_of(text):
    """Where capitals start the parts of words, as places in the folded text."""
    seen = [(at, unicodedata.category(one)) for at, one in enumerate(text) if not regex.match(r"[\p{M}\p{Cf}]", one)]
    cases = ["", *(case for _, case in seen), ""]
    return {
        len(fold(text[:at]))
        for (at, case), before, after in zip(seen, cases, cases[2:], strict=False)
        if case == "Lu" and (before == "Ll" or (before, after) == ("Lu", "Ll"))
    }


def fold(text):
    if text.isascii():
        return text.lower()
    text = unicodedata.normalize("NFKD", unicodedata.normalize("NFKD", text.replace("™", " ")).casefold())
    text = VOWEL_MARKS.sub("", INVISIBLE.sub("", text))
    text = regex.sub(r"и(?=\p{M}*\u0306)", "й", text)
    text = "".join(map(plain_letter, text))
    return unicodedata.normalize("NFC", ACCENTS.sub("", text))


@dataclass(slots=True)
class Token:
    text: str
    lead: str = ""
    sign: str = ""
    ending: str = ""
    before_underscore: bool = False
    apart: bool = False  # an unspaced character with a gap between it and the one before
    within: str = ""  # the sign of the hashtag or handle that it is in
    start: int = 0


def pieces_of(word):
    stem, pieces = word.removesuffix("'s"), []
    ending = ["'s"] * (stem != word)
    if (elided := ELIDED.match(stem)) and len(stem[elided.end() :]) >= 3:
        pieces, stem = [elided[0]], stem[elided.end() :]
    name, _, suffix = stem.partition("'")
    is_not = name.endswith("n") and suffix.startswith("t")
    if len(name) >= 3 and regex.match("[a-z]", suffix) and not is_not and not ELIDED.match(stem):
        return [*pieces, name, "'" + suffix, *ending]
    return [*pieces, stem, *ending]


def parts_of(token, humps):
    text = token.text
    if token.within == "@" or (token.within != "#" and text.isalpha()) or not regex.match(f"(?V1){WORD}|'", text):
        return [text]
    is_digit = [unicodedata.category(character)[0] == "N" for character in text]
    cuts = [
        at
        for at in range(1, len(text))
        if is_digit[at - 1] != is_digit[at] or (token.within == "#" and token.start + at in humps)
    ]
    return [text[start:end] for start, end in pairwise([0, *cuts, len(text)])]


def tokenise(text, offset=0):
    tokens, end, previous, within = [], 0, None, ""
    for match in TOKEN.finditer(text):
        gap, word, kind = text[end : match.start()], match[0], match.lastgroup
        new = [Token(piece) for piece in (pieces_of(word) if "'" in word else [word])]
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
        if new[0].sign or gap.strip("_"):
            within = new[0].sign[:1]
        within, start = "" if kind == "emoji" else within, offset + match.start()
        for token in new:
            token.within, token.start, start = within, start, start + len(token.text)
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


def typed_forms(folded):
    """The ways to write a mute whose symbols count, and none for any other."""
    tokens = list(TOKEN.finditer(folded))
    if not tokens or LINK.search(folded):
        return []
    front, back = folded[: tokens[0].start()].replace("$", ""), folded[tokens[-1].end() :].replace("+", "")
    has_unit = regex.search(f"[{UNITS}]", folded.replace("$", ""))
    if not (has_unit or ";" in front or regex.search(rf"(?!`)[\p{{S}}{UNITS}&\\§:]", front + back)):
        return []
    if folded[0] + folded[-1] in ("()", "[]", "{}", '""', "''", "“”", "«»"):
        folded = folded[1:-1]
    typed = " ".join(pieces_between_spaces(folded))
    return [typed, *(regex.sub(f"(?<=[0-9]) ?(?=[{UNITS}])", gap, typed) for gap in ("", " "))]


class Text:
    def __init__(self, text):
        self.spellings = [Spelling(one) for one in spellings(text)]


class Spelling:
    def __init__(self, text):
        self.folded = fold(text)
        parts = LINK.split(self.folded)
        self.between_links = parts[::2]
        starts = [0, *(link.end() for link in LINK.finditer(self.folded))]
        self.stretches = [tokenise(part, start) for part, start in zip(parts[::2], starts, strict=True)]
        humps = humps_of(text) if "#" in self.folded else ()
        self.taken_apart, self.joined_parts = [], []
        for stretch in self.stretches:
            self.taken_apart.append([])
            for token in stretch:
                own = parts_of(token, humps)
                self.taken_apart[-1] += [token] if len(own) == 1 else map(Token, own)
                runs = [own[at : at + count] for at in range(len(own)) for count in (1, 2, 3, 4) if len(own) > 1]
                self.joined_parts += [Token("".join(run), within=token.within) for run in runs]
        self.words = {one.text for tokens in (*self.stretches, *self.taken_apart, self.joined_parts) for one in tokens}
        self.addresses = [parse_link(link) for link in parts[1::2]]
        self.addresses += [address for part in parts[::2] for address in addresses_written_out(part)]


class Mute:
    def __init__(self, mute):
        self.written = mute
        folded = fold(mute).strip()
        self.star_first = bool(regex.match(rf"(?V1)\*{WORD}", folded))
        folded = folded[1:] if self.star_first else folded
        self.starred = bool(regex.search(rf"(?V1){WORD}\*\Z", folded))
        folded = folded[:-1] if self.starred else folded
        self.has_lead = folded.startswith(("!", ".", "/"))
        self.forms, self.hashtags, self.addresses, self.punctuation, self.typed = [], [], [], [], []
        self.add(folded)
        if self.starred and "'" in folded:
            self.add(folded, filler="xxx")  # the start of a longer word, which l' or 's may split otherwise

    def add(self, folded, filler=""):
        folded += filler
        link, typed = LINK.fullmatch(folded), TYPED_ADDRESS.fullmatch(folded)
        address, forms, hashtags = None, [], []
        if link and regex.match(f"(?V1){WORD}", link[1]) and "@" not in regex.split(r"[/?#\\]", link[1])[0]:
            address = parse_link(link[1])
        elif typed and is_domain(typed[2]):
            address, hashtags = parse_link(typed[1]), hashtags_of(folded) if typed[2] == folded else []
        elif with_symbols := typed_forms(folded):
            self.typed += [] if filler else with_symbols
        elif not LINK.search(folded) and (tokens := tokenise(folded)):
            forms = [tokens, [replace(token, apart=False) for token in tokens]]
            if self.is_plain(tokens):
                forms, hashtags = forms + with_prefixes(tokens), hashtags_of(folded)
        if address and not filler:
            labels, segments = address
            self.addresses.append((labels[1:] if labels[0] == "www" and len(labels) > 2 else labels, segments))
        for kept, new in ((self.forms, forms), (self.hashtags, hashtags)):
            kept += [[*form[:-1], replace(form[-1], text=form[-1].text.removesuffix(filler))] for form in new]
        if not TOKEN.search(folded) and len("".join(pieces_between_spaces(folded))) >= 2:
            self.punctuation = pieces_between_spaces(folded)

    def is_plain(self, form):
        return not (self.has_lead and form[0].lead) and not form[0].sign and not form[-1].ending

    def matches(self, text):
        return any(map(self.matches_spelling, text.spellings))

    def matches_spelling(self, text):
        if self.punctuation:
            pieces = pieces_between_spaces(text.folded)
            return any(pieces[at : at + len(self.punctuation)] == self.punctuation for at in range(len(pieces)))
        if any(self.covers(own, address) for own in self.addresses for address in text.addresses):
            return True
        if any(self.is_typed_in(typed, stretch) for typed in self.typed for stretch in text.between_links):
            return True
        for form in self.hashtags:
            parts = [one.text for one in text.joined_parts if one.within == "#"]
            if self.stands_in(form, text.stretches, False) or any(
                self.are_same([one.text for one in form], [part]) for part in parts
            ):
                return True
        for form in self.forms:
            if self.starred or self.star_first or form[0].text in text.words:
                parts = [*text.taken_apart, *([one] for one in text.joined_parts)] if self.is_plain(form) else []
                if self.stands_in(form, text.stretches + parts, self.star_first):
                    return True
        return False

    def is_typed_in(self, typed, text):
        start = f"(?<!{WORD})" if regex.match(f"(?V1){WORD}", typed) and not self.star_first else ""
        end = f"(?!{WORD})" if regex.match(f"(?V1){WORD}", typed[-1]) and not self.starred else ""
        return regex.search(f"(?V1){start}{regex.escape(typed)}{end}", " ".join(pieces_between_spaces(text)))

    def stands_in(self, form, stretches, star_first):
        return any(
            self.fits(form, stretch[start : start + len(form)], star_first)
            for stretch in stretches
            for start in range(len(stretch) - len(form) + 1)
        )

    def are_same(self, own, others, star_first=False):
        if star_first:
            return any(self.are_same(own, [others[0][cut:], *others[1:]]) for cut in range(len(others[0])))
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

    def fits(self, form, tokens, star_first):
        pairs = list(zip(form, tokens, strict=True))
        if not self.are_same([a.text for a in form], [b.text for b in tokens], star_first):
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


def with_prefixes(tokens):
    for letter, the, prefixes in PREFIXES:
        takes_one = regex.compile(f"({letter}'?){{3}}").match
        if takes_one(tokens[0].text):
            first, *rest = tokens
            with_the = [replace(one, text=the + one.text) if takes_one(one.text) else one for one in rest]
            return [
                [replace(first, text=one + first.text), *tail] for one in ["", *prefixes] for tail in (rest, with_the)
            ]
    return []


def hashtags_of(phrase):
    words = list(TOKEN.finditer(phrase))
    if len(words) < 2 or any(word["emoji"] for word in words):
        return []
    joined = "#" + "".join(word[0] for word in words).replace("'", "")
    return [tokenise(joined), tokenise(joined + "_")]
