"""Splits text into JSON documents: one, one a line, several indented ones, or the items of an array.

After a bad document it goes on at the next line that opens one.
"""

import codecs
import json
import re
from collections.abc import Iterator
from typing import Any

from feedsieve.cli.files.patience import Patience
from feedsieve.schemas import BadInputError
from feedsieve.schemas.model.limits import Limits, check_limit
from feedsieve.schemas.wire.json_text import check_depth, parse_value

_CHUNK_BYTES = 2**20
_BETWEEN = re.compile(r"[\s,\ufeff]*")
# An X archive's files are scripts that assign one array: window.YTD.tweets.part0 = [...];
_ASSIGNMENT = re.compile(r"(?:window\.YTD|Grailbird\.data)[\w.]{1,80} ?=")
_ASSIGNMENT_CHARS = 100


class JsonDocuments:
    def __init__(self, stream: Any, encoding: str, limits: Limits, patience: Patience) -> None:
        self._stream = stream
        errors = "surrogateescape" if encoding.startswith("utf-8") else "surrogatepass"
        self._decoder = codecs.getincrementaldecoder(encoding)(errors)
        self._is_utf8 = errors == "surrogateescape"
        self._limits = limits
        self._text, self._at = "", 0
        self._line, self._column = 1, 0
        self._ended = self._after_cr = False
        self._read_error: Exception | None = None
        self._patience = patience
        self._is_script = False

    def __iter__(self) -> Iterator[tuple[str, Any]]:
        """A bad document comes as a BadInputError."""
        item: int | None = None  # counts while we are in an array
        while self._skip_to_content():
            first = self._text[self._at]
            if first == ("[" if item is None else "]"):
                item = 0 if item is None else None
                self._advance(self._at + 1)
                self._patience.spend(steps=1)
                continue
            if item is None and first != "{" and self._skip_script():
                self._patience.spend(steps=1)
                continue
            item = None if item is None else item + 1
            place = f"line {self._line}" + (f", item {item}" if item else "")
            try:
                document = self._parse()
            except BadInputError as error:
                yield place, error
                self._skip_to_next_opening()
                # A line that closed the array may have been skipped.
                item = item if self._skip_to_content() and self._column else None
            else:
                yield place, document
        if self._read_error:
            raise self._read_error
        if item is not None:
            raise BadInputError("the file is cut off: its array is not closed")

    def _parse(self) -> Any:
        while True:
            try:
                value, end = parse_value(self._text, self._at, self._limits)
                break
            except json.JSONDecodeError as error:
                # No token spans lines, so an error with a line break after it is not for want of more text.
                size = len(self._text) - self._at
                if self._text.find("\n", error.pos) < 0:
                    check_limit(self._limits, "message_bytes", size, "the JSON's size, at least")
                    if self._read_more(min(size, self._limits.message_bytes - size)):
                        continue
                lines_in = self._text.count("\n", self._at, error.pos)
                where = f" at line {self._line + lines_in}" if lines_in > 1 else ""
                cause = error.msg.removesuffix(" at").removesuffix(" starting")
                raise BadInputError(f"invalid or cut-off JSON{where}: {cause}") from None
        try:
            data = self._text[self._at : end].encode(errors="strict" if self._is_utf8 else "replace")
        except UnicodeEncodeError:
            raise BadInputError("the text is not valid UTF-8; save the file as UTF-8") from None
        check_limit(self._limits, "message_bytes", len(data), "the JSON's size")
        self._check_depth(data, value)
        self._advance(end)
        return value

    def _check_depth(self, data: bytes, value: Any) -> None:
        check_depth(data, self._limits)

    def _skip_script(self) -> bool:
        """Passes over what a script has around its array, if that comes next."""
        while len(self._text) - self._at < _ASSIGNMENT_CHARS and self._text.find("\n", self._at) < 0:
            if not self._read_more():
                break
        if assignment := _ASSIGNMENT.match(self._text, self._at):
            self._is_script = True
            self._advance(assignment.end())
        elif self._is_script and self._text[self._at] == ";":
            self._advance(self._at + 1)
        else:
            return False
        return True

    def _skip_to_content(self) -> bool:
        while True:
            between = _BETWEEN.match(self._text, self._at)
            self._advance(between.end() if between else self._at)
            if self._at < len(self._text):
                return True
            if not self._read_more():
                return False

    def _skip_to_next_opening(self) -> None:
        """To a line that starts with { or [, no further in than the bad document did."""
        indent = min(self._column, 64)
        opening = re.compile(rf"\n[ \t,\ufeff]{{0,{indent}}}[{{\[]")
        while not (found := opening.search(self._text, self._at)):
            self._advance(max(self._at, len(self._text) - indent - 1))
            if not self._read_more():
                return self._advance(len(self._text))
        self._advance(found.start())

    def _advance(self, to: int) -> None:
        self._line += self._text.count("\n", self._at, to)
        last_break = self._text.rfind("\n", self._at, to)
        self._column = self._column + to - self._at if last_break < 0 else to - last_break - 1
        self._at = to

    def _read_more(self, wanted: int = 0) -> bool:
        """Doubles a long document, so that parsing it again stays linear, but never waits after a whole line."""
        self._patience.spend()
        pieces, size = list[str](), 0
        while not self._ended and (not size or (size < wanted and not pieces[-1].endswith("}\n"))):
            try:
                data = self._stream.read1(_CHUNK_BYTES)
                piece = self._decoder.decode(data, final=not data)
            except Exception as error:
                # Raised once what came before it has been used.
                self._read_error, data, piece = error, b"", ""
            self._ended = not data
            self._patience.size += len(data)
            pieces.append(self._with_plain_line_ends(piece))
            size += len(pieces[-1])
        self._text, self._at = "".join([self._text[self._at :], *pieces]), 0
        return size > 0

    def _with_plain_line_ends(self, piece: str) -> str:
        after_cr, self._after_cr = self._after_cr, piece.endswith("\r") if piece else self._after_cr
        return piece.removeprefix("\n" if after_cr else "").replace("\r\n", "\n").replace("\r", "\n")
