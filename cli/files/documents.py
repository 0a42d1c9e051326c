"""Opens a file or standard input, and finds out from its bytes what it is."""

import gzip
import io
import json
import sys
import zlib
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any, BinaryIO

from feedsieve.cli.files.avro_container import AVRO_MAGIC, read_container
from feedsieve.cli.files.json_documents import JsonDocuments
from feedsieve.cli.files.network_documents import NetworkDocuments
from feedsieve.cli.files.patience import GivenUpError, Patience
from feedsieve.cli.output import complain
from feedsieve.schemas import BadInputError
from feedsieve.schemas.model.limits import Limits

_GZIP_MAGIC = b"\x1f\x8b"


class InputFile:
    """Gives each good document with its place, such as "line 8". Bad ones are named on standard error."""

    def __init__(self, path: str, limits: Limits) -> None:
        self.name = "standard input" if path == "-" else path
        self.bad_count = 0
        self.path = path
        self.limits = limits
        self.patience = Patience(limits)

    def reject(self, place: str, problem: object, *, is_good_input: bool = False) -> None:
        """Good input that failed later, as in a scorer, is no reason to give up on the file."""
        self.bad_count += 1
        self.patience.bad += not is_good_input
        complain(f"{self.name}, {place}: {problem}" if place else f"{self.name}: {problem}")

    def __iter__(self) -> Iterator[tuple[str, Any]]:
        """For a caller to whom each document is a record, unless it rejects it."""
        for entry in self.documents():
            bad_before = self.patience.bad
            yield entry
            if self.patience.bad == bad_before:
                self.patience.renew()

    def documents(self, *, of_networks: bool = False) -> Iterator[tuple[str, Any]]:
        """For a caller that renews `patience` itself, whenever a document was of use.

        The files `of_networks` may also be tables, threads or ActivityPub collections.
        """
        try:
            for place, document in self._documents(of_networks):
                if isinstance(document, BadInputError):
                    self.reject(place, document)
                else:
                    yield place, document
                self.patience.spend(steps=1)
        except (BadInputError, GivenUpError) as error:
            self.reject("", error)
        except (EOFError, zlib.error, gzip.BadGzipFile):
            self.reject("", "the gzip data is cut off or damaged")
        except UnicodeError as error:
            self.reject("", f"the text is cut off or damaged ({getattr(error, 'encoding', 'UTF')})")
        except OSError as error:
            self.reject("", error.strerror or error)

    def _documents(self, of_networks: bool) -> Iterator[tuple[str, Any]]:
        with ExitStack() as files:
            # Unbuffered, since a thread that waits in a buffered read of standard input blocks the exit.
            source = sys.stdin.fileno() if self.path == "-" else Path(self.path)
            start, stream = _peek(files.enter_context(open(source, "rb", buffering=0, closefd=self.path != "-")))
            if start.startswith(_GZIP_MAGIC):
                start, stream = _peek(gzip.GzipFile(fileobj=stream))
            if start == AVRO_MAGIC:
                yield from read_container(_Metered(stream, self.patience), self.limits)
            else:
                splitter = NetworkDocuments if of_networks else JsonDocuments
                yield from splitter(stream, json.detect_encoding(start), self.limits, self.patience)


class _Rejoined(io.RawIOBase):
    def __init__(self, start: bytes, rest: Any) -> None:
        self._start = start
        self._read = getattr(rest, "read1", rest.read)

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data, self._start = self._start or self._read(len(buffer)), b""
        buffer[: len(data)] = data
        return len(data)


class _Metered(io.BufferedReader):
    """Each read is a step, so that empty Avro blocks cannot go on for ever."""

    def __init__(self, stream: BinaryIO, patience: Patience) -> None:
        super().__init__(_Rejoined(b"", stream))
        self._patience = patience

    def peek(self, size: int = 0, /) -> bytes:
        self._patience.spend()
        return super().peek(size)

    def read(self, size: int | None = -1, /) -> bytes:
        data = super().read(size)
        self._patience.steps += 1
        self._patience.size += len(data)
        return data


def _peek(stream: Any) -> tuple[bytes, BinaryIO]:
    """The first four bytes, and a stream that still has them. A pipe cannot seek back."""
    start = b""
    while len(start) < 4 and (more := stream.read(4 - len(start))):
        start += more
    return start, io.BufferedReader(_Rejoined(start, stream))
