"""A status's HTML as the text that a person reads."""

import re
from html.parser import HTMLParser

from feedsieve.cli.importers.fields import abbreviates

_BLOCKS = {"p", "div", "blockquote", "pre", "ul", "ol", "table", "hr", "h1", "h2", "h3", "h4", "h5", "h6"}
_LINES = {"br", "li", "tr", "td", "th"}
_UNREAD = {"script", "style"}
_BLANK_LINES = re.compile(r"\n{3,}")
# html.parser takes quadratic time over tags that never close, so only whole ones reach it as tags.
_STRAY_BRACKET = re.compile(r"""<(?!/?[a-zA-Z](?:[^<>"']|"[^<"]*+"|'[^<']*+')*+>)""")


def read_html(html: str) -> tuple[str, list[str]]:
    """The text, and what it does not show: the targets of worded links, and the descriptions of pictures."""
    parser = _Parser()
    parser.feed(_STRAY_BRACKET.sub("&lt;", html))
    parser.close()
    return _BLANK_LINES.sub("\n\n", "".join(parser.pieces)).strip(), parser.aside


class _Parser(HTMLParser):
    def __init__(self) -> None:
        super().__init__()
        self.pieces: list[str] = []
        self.aside: list[str] = []
        self._link: tuple[int, str] | None = None
        self._is_read = True

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        attributes = dict(attrs)
        if tag in _BLOCKS or tag in _LINES:
            self.pieces.append("\n\n" if tag in _BLOCKS else "\n")
        elif tag in _UNREAD:
            self._is_read = False
        elif tag == "a" and (target := attributes.get("href")):
            self._link = len(self.pieces), target.strip()
        elif tag == "img" and (description := attributes.get("alt")):
            self.aside.append(description)

    def handle_endtag(self, tag: str) -> None:
        if tag in _BLOCKS:
            self.pieces.append("\n\n")
        elif tag in _UNREAD:
            self._is_read = True
        elif tag == "a" and self._link:
            (start, target), self._link = self._link, None
            shown = "".join(self.pieces[start:])
            if abbreviates(shown, target):
                self.pieces[start:] = [shown.replace(shown.strip(), target)]
            elif not shown.startswith(("@", "#")):
                self.aside.append(target)

    def handle_data(self, data: str) -> None:
        if self._is_read:
            self.pieces.append(data)
