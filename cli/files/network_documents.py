"""Splits the networks' files, some of which are more than a run of small JSON documents."""

import re
from collections.abc import Iterator
from typing import Any

from feedsieve.cli.files.json_documents import JsonDocuments
from feedsieve.cli.files.tables import Table
from feedsieve.schemas import BadInputError
from feedsieve.schemas.model.limits import check_limit

_HEAD_CHARS = 2**16
_OPENING_CHARS = 32
_OPENS_JSON = re.compile(r"^[ \t,\ufeff]*(?:[{\[]\s*(?:[{\[\]}\"\d]|$)|window\.YTD|Grailbird\.data)", re.MULTILINE)
_OPENS_COLLECTION = re.compile(r'\{\s*"@context"')


class NetworkDocuments(JsonDocuments):
    def __iter__(self) -> Iterator[tuple[str, Any]]:
        while not self._text.strip("\ufeff \n") and self._read_more():
            pass
        start = self._text.lstrip("\ufeff \t\n")[:1]
        while start not in "{[" and not _OPENS_JSON.search(self._text) and len(self._text) < _HEAD_CHARS:
            if not self._read_more():
                break
        if start not in "{[" and not _OPENS_JSON.search(self._text, 0, _HEAD_CHARS):
            yield "", self._table()
        while self._skip_to_content() and self._opens_collection():
            yield from self._collection()
        yield from super().__iter__()

    def _check_depth(self, data: bytes, value: Any) -> None:
        """A Bluesky thread is one level deeper for each parent. It is walked in a loop, and the parser bounds it."""
        body = value.get("data", value) if isinstance(value, dict) else None
        if not (isinstance(body, dict) and isinstance(body.get("thread"), dict) and "id" not in body):
            super()._check_depth(data, value)

    def _table(self) -> Table:
        while len(self._text) <= self._limits.message_bytes and self._read_more(len(self._text)):
            pass
        text, self._text, self._at = self._text, "", 0
        if self._read_error:
            raise self._read_error
        if not text.startswith("PK\x03\x04"):  # An archive of any size is named as one.
            check_limit(self._limits, "message_bytes", len(text), "the size of a file that is not JSON, at least")
        self._ended = True
        return Table(text.removeprefix("\ufeff"))

    def _opens_collection(self) -> bool:
        if (
            self._text[self._at] == "{"
            and len(self._text) - self._at < _OPENING_CHARS
            and "}" not in self._text[self._at :]
        ):
            self._read_more()
        return bool(_OPENS_COLLECTION.match(self._text, self._at))

    def _collection(self) -> Iterator[tuple[str, Any]]:
        """Gives an ActivityPub collection's items one by one, and then its other fields.

        An outbox holds all that a person ever wrote, and some versions of Mastodon write `orderedItems` twice.
        """
        place, fields, number = f"line {self._line}", {}, 0
        self._advance(self._at + 1)
        while not self._takes("}"):
            name = self._parse()
            if not isinstance(name, str) or not self._takes(":"):
                raise BadInputError(f"invalid JSON at line {self._line}: expected a field's name and a colon")
            if name == "orderedItems" and self._takes("["):
                while not self._takes("]"):
                    number += 1
                    yield f"line {self._line}, item {number}", self._parse()
            else:
                self._takes("")
                fields[name] = self._parse()
                self._patience.spend(steps=1)
        if not number or fields.get("next"):
            yield place, fields

    def _takes(self, mark: str) -> bool:
        if not self._skip_to_content():
            raise self._read_error or BadInputError("the file is cut off: its collection is not closed")
        if found := self._text.startswith(mark, self._at):
            self._advance(self._at + len(mark))
        return found
