"""Tells which of Mastodon's CSV exports a table is, and gives its rows by the names of their columns."""

import re
from collections.abc import Iterator

from feedsieve.cli.files.tables import Table
from feedsieve.cli.importers.gathering import Gathering

ADDRESS, DOMAIN, LIST_NAME, LINK = "account address", "domain", "list name", "uri"
# What a cell looks like in an export that has no header.
_LOOKS = {
    ADDRESS: re.compile(r"(?:mailto:)?@?[^\s@/]+@[^\s@/]+"),
    LINK: re.compile(r"https?://[^/\s]+/\S+"),
    DOMAIN: re.compile(r"(?:https?://)?[\w*.-]+\.[^\W\d][\w*-]+\.?/?"),
}
_FILE_NAME = re.compile(r".*\.(?:csv|txt|tsv)", re.IGNORECASE)
_SEVERITIES = ("suspend", "silence", "noop")


def _column_name(cell: str) -> str:
    return " ".join(cell.lower().removeprefix("#").replace("_", " ").split())


def _layout(table: Table) -> tuple[int, list[str]]:
    """The line at which the entries start, and the columns' names."""
    for line, cells in table.head:
        if {ADDRESS, DOMAIN} & set(names := list(map(_column_name, cells))):
            return line + 1, names
    for line, cells in table.head:
        if cells[0].startswith("#"):
            continue
        for name, look in _LOOKS.items():
            for at, cell in enumerate(cells):
                if (
                    look.fullmatch(cell)
                    and not _FILE_NAME.fullmatch(cell)
                    and sum(map(bool, cells[:at])) <= (name == ADDRESS)
                ):
                    after = ["severity"] if "".join(cells[at + 1 : at + 2]).lower() in _SEVERITIES else []
                    return line, [LIST_NAME if one and not one.isdigit() else "" for one in cells[:at]] + [name, *after]
    return 0, []


def columns_of(table: Table) -> set[str]:
    return set(_layout(table)[1])


def entries(table: Table, key: str, gathering: Gathering) -> Iterator[tuple[str, dict[str, str]]]:
    """Gives each row with its place. A header that comes again, as where files were joined, is passed over."""
    start, names = _layout(table)
    for line, cells in table.rows():
        row = dict.fromkeys(names, "") | dict(zip(names, cells, strict=False))
        if _column_name(row[key]) == key or next(filter(None, cells)).startswith("#"):
            continue
        if line >= start:
            yield f"line {line}", row
        else:
            gathering.say(f"line {line} is taken for a title, and passed over")
