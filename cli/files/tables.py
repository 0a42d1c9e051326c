"""Reads CSV as a program wrote it, or as a spreadsheet saved it again."""

import csv
import io
import re
from collections.abc import Iterator
from functools import cached_property

from feedsieve.schemas import BadInputError

_DELIMITERS = ",;\t|"
_HEAD_LINES = 50
_QUOTED = re.compile(r'"[^"]*"')
# Spreadsheets write these in the user's language.
_TRUE = {"true", "t", "1", "yes", "y", "wahr", "vrai", "verdadero", "verdadeiro", "vero", "waar", "sant", "истина"}
_FALSE = {"false", "f", "0", "no", "n", "falsch", "faux", "falso", "onwaar", "falskt", "ложь"}

Row = tuple[int, list[str]]


class Table:
    """A text that is not JSON, as rows of cells. Its reader knows which rows are titles or the header."""

    def __init__(self, text: str) -> None:
        self.text = text

    @cached_property
    def head(self) -> list[Row]:
        """The first rows, which tell what the table holds."""
        rows: list[Row] = []
        try:
            for row in self.rows():
                rows.append(row)
                if len(rows) == _HEAD_LINES:
                    break
        except BadInputError:
            pass  # It is named when the table is read.
        return rows

    def rows(self) -> Iterator[Row]:
        """Gives the rows that hold something, each with its line."""
        reader = csv.reader(io.StringIO(self.text), delimiter=self._delimiter(), skipinitialspace=True, strict=True)
        line = 1
        try:
            for row in reader:
                cells = [cell.strip().strip("\ufeff\u200b\x1a") for cell in row]
                if any(cells) and not (line == 1 and cells[0].lower() == "sep="):
                    yield line, cells
                line = reader.line_num + 1
        except csv.Error as error:
            raise BadInputError(f"invalid or cut-off CSV from line {line} on: {error}") from None

    def _delimiter(self) -> str:
        """The one that the most lines have. csv.Sniffer would split a single column at a letter."""
        lines = _QUOTED.sub("", self.text[: 2**16]).split("\n")[:_HEAD_LINES]
        return max(_DELIMITERS, key=lambda delimiter: sum(delimiter in line for line in lines))


def truth(value: object, name: str, default: bool) -> bool:
    text = "" if value is None else str(value).strip().lower()
    if text and text not in _TRUE and text not in _FALSE:
        raise BadInputError(f"{name}: expected true or false, not {text!r:.40}")
    return text in _TRUE if text else default
