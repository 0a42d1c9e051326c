"""What is common to reading several files of lists into one result."""

from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from typing import Any

from feedsieve.cli.files.documents import InputFile
from feedsieve.cli.importers.fields import WRONG_SHAPE, describe
from feedsieve.cli.output import complain

_MAX_LINES = 1000


class WrongFileError(Exception):
    """Ends the reading of a file, where the rest of it would only repeat the complaint."""


class Gathering:
    """Reads one file after another, and names on standard error what it must leave."""

    file: InputFile  # the one that is being read

    def __init__(self, files: list[InputFile]) -> None:
        self.files = files
        self.taken = 0
        self._place = ""
        self._said: set[str] = set()
        self._pages_with_more: dict[Hashable, tuple[InputFile, str]] = {}
        self._ended_lists: set[Hashable] = set()
        self._last_list: Hashable = None
        self._counts: dict[Hashable, int] = {}

    @contextmanager
    def reading(self, place: str) -> Iterator[None]:
        """A bad part costs only itself."""
        outer, self._place = self._place, f"{self._place}, {place}".strip(", ")
        try:
            yield
        except WRONG_SHAPE as error:
            self.file.reject(self._place, describe(error))
            self.file.patience.spend()
        finally:
            self._place = outer

    def each(self, what: str, entries: list[Any], take: Callable[[Any], None]) -> None:
        for number, entry in enumerate(entries, 1):
            with self.reading(f"{what} {number}"):
                take(entry)

    def took(self, *, is_new: bool) -> None:
        """A real list may be very long, but only a bomb repeats itself."""
        self.taken += 1
        if is_new:
            self.file.patience.renew()

    def say(self, remark: str) -> None:
        line = f"{self.file.name}: {remark}"
        if line not in self._said and len(self._said) < _MAX_LINES:
            self._said.add(line)
            complain(line)

    def leave(self, what: str, why: str) -> None:
        self.say(f"not carried over: {what}: {why}")

    def note_page(self, name: Hashable, cursor: object) -> None:
        """A list is whole once a page of it has no cursor. A page that names no list belongs to the one before."""
        self._last_list = name = name or self._last_list
        if cursor:
            self._pages_with_more[name] = self.file, "it has a cursor, and no page without one was given"
        else:
            self._ended_lists.add(name)

    def note_unmarked_entry(self, name: Hashable, page_size: int) -> None:
        """Mastodon names the next page only in an HTTP header, so a full last page is all that a file can show."""
        count = self._counts[name] = self._counts.get(name, 0) + 1
        self._pages_with_more.pop(name, None)
        if count % page_size == 0:
            why = f"its {count:,} entries are whole pages of the API, whose Link header names the next"
            self._pages_with_more[name] = self.file, why

    def finish(self) -> None:
        """Is called after the last file."""
        for name, (self.file, why) in self._pages_with_more.items():  # noqa: B020
            if name not in self._ended_lists:
                self.say(f"this may be one page of several: {why}")
