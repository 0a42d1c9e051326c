"""Writes out what a text's words leave out: its punctuation and addresses. _literals.pxi does the same, faster.

    Done :) see www.news.example/7?page=2
    ␣[done]␣:)␣[see]␣[www].[news].[example]/[7]?[page]=[2]␣>www>news>example"7/?page=2/

First comes the text as typed, with one space for any white space and at each end. The bytes 1 and 2 ([ and ] here) go
round each run of letters and digits, and a 3 for a link. Then come the addresses. Each has a > before each label of its
host, a " after the last, and a / after each segment of its path, query and fragment.
"""

from collections.abc import Iterator

import regex

from feedsieve.filters.mutes.characters import IN_LINK, SPACE, WORD

_ADDRESS = regex.compile(f"(?V1)[{WORD}{IN_LINK}]*")
LINK = regex.compile(f"(?V1)https?://([{WORD}{IN_LINK}]*)")
_SPACES = regex.compile(f"(?V1){SPACE}+")
_WORD = regex.compile(f"(?V1){WORD}+")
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
    return as_typed(folded) + "".join(addresses)


def as_typed(folded: str) -> str:
    stretches = LINK.split(_SPACES.sub(" ", f" {folded} "))[::2]
    return "\x03".join(_WORD.sub("\x01\\g<0>\x02", stretch) for stretch in stretches)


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
