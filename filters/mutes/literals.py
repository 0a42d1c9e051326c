"""Writes out what a text's words leave out: bare punctuation and addresses. _literals.pxi does the same, faster.

    Done :) see www.news.example/opinion/7?page=2.
    ␣␣:)␣␣␣>www>news>example"opinion/7/?page=2/

Between spaces stands each piece of the text that is only punctuation, and nothing for any other piece. An address has
a > before each label of its host, a " after the last, and a / after each segment of its path, query and fragment.
"""

from collections.abc import Iterator

import regex

from feedsieve.filters.mutes.characters import IN_LINK, PUNCTUATION, SPACE, WORD

_ADDRESS = regex.compile(f"(?V1)[{WORD}{IN_LINK}]*")
LINK = regex.compile(f"(?V1)https?://([{WORD}{IN_LINK}]*)")
_SPACES = regex.compile(f"(?V1){SPACE}+")
_PUNCTUATION = regex.compile(f"(?V1){PUNCTUATION}++")
_AUTHORITY = regex.compile(r"[^/?#\\]*")
_HOST = regex.compile(rf"(?V1)[{WORD}._\-]*")
_WRITTEN_HOST = regex.compile(rf"(?V1){WORD}[{WORD}_\-]*+(?:\.{WORD}[{WORD}_\-]*+)*+")
_BEFORE_HYPHEN = regex.compile(r"[^_\-]*")
_PATH_START = regex.compile(r"(?::[0-9]*+)?(?=[/?#\\])")
_SEGMENT = regex.compile(r"(?:([?#])|[/\\])([^/?#\\]*)")
# What a sentence may put right after an address.
_CLOSING = ".,;:!')]}*"


def literals(folded: str) -> str:
    parts = LINK.split(folded)
    addresses = (address(part) if index % 2 else "".join(_written_out(part)) for index, part in enumerate(parts))
    return bare_punctuation(folded) + "".join(addresses)


def bare_punctuation(folded: str) -> str:
    pieces = filter(None, _SPACES.split(folded))
    return " " + "".join(f"{piece} " if _PUNCTUATION.fullmatch(piece) else " " for piece in pieces)


def address(link: str) -> str:
    """Of a link without its scheme."""
    authority = prefix(_AUTHORITY, link)
    return _host(prefix(_HOST, authority.rpartition("@")[2]).rstrip(".")) + _path(link[len(authority) :])


def prefix(pattern: regex.Pattern[str], text: str, start: int = 0) -> str:
    found = pattern.match(text, start)
    return found[0] if found else ""


def _written_out(text: str) -> Iterator[str]:
    path_end = 0
    for host in _WRITTEN_HOST.finditer(text):
        labels, dot, last = host[0].rpartition(".")
        if not dot:
            continue
        if (stem := prefix(_BEFORE_HYPHEN, last)) != last:
            yield _host(f"{labels}.{stem}")  # as in "Node.js-based"
        yield _host(host[0])
        # A host inside a path gets no path of its own, which keeps this linear.
        if host.start() >= path_end and (port := _PATH_START.match(text, host.end())):
            path = prefix(_ADDRESS, text, port.end())
            path_end = port.end() + len(path)
            yield _path(path)


def _host(host: str) -> str:
    return ">" + host.replace(".", ">") + '"'


def _path(path: str) -> str:
    before, mark, query = path.partition("?")
    segments = _SEGMENT.findall(before + mark + query.replace("&", "/"))
    return "".join(f"{lead}{name}/" for lead, raw in segments if (name := raw.rstrip(_CLOSING)))
