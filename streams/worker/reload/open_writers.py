"""Knows which files a program has written to and not yet closed, from Linux's inotify.

A file lease would say so too, but only to the file's owner, and /proc shows no other user's or container's files.
"""

import contextlib
import ctypes
import logging
import os
import struct
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path

log = logging.getLogger("feedsieve.settings")

_MODIFY, _CLOSE_WRITE, _MOVED_FROM, _MOVED_TO, _DELETE = 0x2, 0x8, 0x40, 0x80, 0x200
_OVERFLOW, _EXCL_UNLINK = 0x4000, 0x4000000
_WATCHED = _MODIFY | _CLOSE_WRITE | _MOVED_FROM | _MOVED_TO | _DELETE | _EXCL_UNLINK
_EVENT = struct.Struct("iIII")

# A watch, and a name in it if it is on a folder.
_Place = tuple[int, bytes]


class OpenWriters:
    """It knows of writes since a file's folder was first asked about. With no inotify it knows of none."""

    def __init__(self) -> None:
        self._written: set[_Place] = set()
        self._written_when_moved: int | None = None  # the cookie that ties the two halves of a rename
        self._libc = ctypes.CDLL(None, use_errno=True)
        self._events = -1
        if sys.platform == "linux" and (events := self._libc.inotify_init1(os.O_NONBLOCK | os.O_CLOEXEC)) >= 0:
            self._events = events
        else:
            log.info("there is no inotify to be had, so a reload cannot tell whether a writer has closed its file")

    def close(self) -> None:
        events, self._events = self._events, -1
        if events >= 0:
            os.close(events)

    def first_among(self, paths: Iterable[Path]) -> Path | None:
        if self._events < 0:
            return None
        places = {path: self._watch(path) for path in paths}
        for place, kind, cookie in self._news():
            self._note(place, kind, cookie)
        return next((path for path in places if not self._written.isdisjoint(places[path])), None)

    def _watch(self, path: Path) -> list[_Place]:
        """The folder tells of a file that is made anew, and the file itself of writes through another mount or name."""
        try:
            real = os.path.realpath(os.fsencode(path))
        except (OSError, ValueError):
            return []
        targets = [os.path.split(real), (real, b"")]
        return [(self._libc.inotify_add_watch(self._events, target, _WATCHED), name) for target, name in targets]

    def _news(self) -> Iterator[tuple[_Place, int, int]]:
        with contextlib.suppress(BlockingIOError):
            while data := os.read(self._events, 2**16):
                end = 0
                while end < len(data):
                    watch, kind, cookie, length = _EVENT.unpack_from(data, end)
                    end += _EVENT.size + length
                    yield (watch, data[end - length : end].rstrip(b"\0")), kind, cookie

    def _note(self, place: _Place, kind: int, cookie: int) -> None:
        if kind & _OVERFLOW:
            self._written.clear()  # a close may be among the lost events
        elif kind & _MODIFY or (kind & _MOVED_TO and cookie == self._written_when_moved):
            self._written.add(place)
        elif place in self._written:
            self._written.remove(place)
            if kind & _MOVED_FROM:
                self._written_when_moved = cookie
