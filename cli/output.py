"""Writing to the terminal. Whatever came from a user goes through `printable`, and is never markup."""

import sys
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime
from time import monotonic

from rich.console import Console
from rich.table import Table
from rich.text import Text

from feedsieve.config import SettingsError
from feedsieve.streams.errors import UnavailableError
from feedsieve.streams.monitoring.logs import printable

_PROGRESS_SECONDS = 2


def say(line: str = "", style: str = "") -> None:
    _console().print(Text(printable(line), style), soft_wrap=True)


def complain(line: str) -> None:
    print(f"feedsieve: {printable(line)}", file=sys.stderr, flush=True)


def clock(time_ms: int) -> str:
    """The time in UTC."""
    return datetime.fromtimestamp(time_ms / 1000, UTC).strftime("%Y-%m-%d %H:%M:%S")


def exit_status(error: SettingsError | UnavailableError) -> int:
    return 2 if isinstance(error, SettingsError) else 3


def print_table(columns: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """A column name that starts with > is right-aligned. Only the last column wraps."""
    table = Table(box=None, header_style="bold dim", pad_edge=False)
    for name in columns:
        justify_right = name.startswith(">")
        table.add_column(
            name.lstrip(">"), justify="right" if justify_right else "left", no_wrap=name != columns[-1], overflow="fold"
        )
    for row in rows:
        table.add_row(*(Text("" if cell is None else printable(str(cell))) for cell in row))
    console = _console()
    with console.capture() as captured:
        console.print(table)
    print("\n".join(line.rstrip() for line in captured.get().splitlines()), flush=True)


class ProgressCounter:
    """Counts on standard error, once the work has gone on for a while."""

    def __init__(self, what: str) -> None:
        self.count = 0
        self._what = what
        self._shown_at = monotonic()

    def advance(self) -> None:
        self.count += 1
        if monotonic() - self._shown_at > (_PROGRESS_SECONDS if sys.stderr.isatty() else 5 * _PROGRESS_SECONDS):
            self._shown_at = monotonic()
            print(f"... {self.count:,} {self._what}", file=sys.stderr, flush=True)


def _console() -> Console:
    return Console(highlight=False, width=None if sys.stdout.isatty() else 140)
