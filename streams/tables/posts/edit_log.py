"""Each bucket's log of the posts that were written, by which every worker keeps its cache true.

It is a string with a line of JSON for each write: the ids, and then a random mark. A reader remembers the last mark
and where it was. If the mark is nowhere in the log, then the log was cut or Redis lost writes, and ids may be missing.
"""

import secrets
from collections.abc import Iterable
from itertools import chain
from typing import NamedTuple

import msgspec

from feedsieve.schemas import Id
from feedsieve.streams.redis.buckets import Bucket
from feedsieve.streams.redis.connection import Command
from feedsieve.streams.tables.common.offsets import Changes, Start

# Of all buckets together, and of one at the least. A log that passes its size is cut to half of it.
_ALL_BYTES, _LEAST_BYTES = 2**21, 2**17
_MARK_BYTES = len(b'0123456789abcdef"]\n')
_START_BYTES = 256
_decode_lines = msgspec.json.Decoder(list[Id]).decode_lines


class LogPlace(NamedTuple):
    """How far a reader has come."""

    start: int = 0  # where it reads from next, which is at or before its mark
    mark: bytes = b""  # empty for an empty log

    def after(self, news: bytes) -> "LogPlace":
        return LogPlace(max(self.start + len(news) - _MARK_BYTES, 0), news[-_MARK_BYTES:])


def read_command(bucket: Bucket, place: LogPlace) -> Command:
    return "GETRANGE", _key(bucket), place.start, -1


def written_since(place: LogPlace, news: bytes) -> list[Id] | None:
    """The ids in a part of the log that follow the place, with some marks. None if the place is not in that part."""
    if news == place.mark:
        return []
    if not place.mark or (at := news.find(place.mark)) < 0:
        return None
    return list(chain.from_iterable(_decode_lines(news[at + _MARK_BYTES :])))


def outline_commands(bucket: Bucket) -> list[Command]:
    """Their replies are for add_line()."""
    return [("STRLEN", _key(bucket)), ("GETRANGE", _key(bucket), 0, _START_BYTES - 1)]


def add_line(changes: Changes, bucket: Bucket, ids: Iterable[Id], bucket_count: int, size: int, start: bytes) -> None:
    key, limit = _key(bucket), max(_ALL_BYTES // bucket_count, _LEAST_BYTES)
    if size > limit:
        changes.expected[key] = Start(start)  # so that two writers do not both cut it
        changes.writes.append(("SPLICE", key, 0, size - limit // 2, b""))
    changes.writes.append(("APPEND", key, msgspec.json.encode([*ids, secrets.token_hex(8)]) + b"\n"))


def _key(bucket: Bucket) -> str:
    return f"{bucket}post-edits"
