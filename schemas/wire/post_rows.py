"""A post as the posts table and its caches hold it: a head, and then the post as a candidate in Avro.

This is a stored format. A later version only adds fields to the candidate's end, and those that a row lacks are null.
"""

import struct
from collections.abc import Sized
from enum import IntEnum
from hashlib import blake2b
from typing import NamedTuple

from feedsieve.schemas.catalog import LATEST, field_types, with_echoed_ids_marked
from feedsieve.schemas.model.ids import Id, as_id
from feedsieve.schemas.model.records import Record
from feedsieve.schemas.wire.candidate_table import COLUMN
from feedsieve.schemas.wire.fill_rules import NAMING
from feedsieve.schemas.wire.plans import Plan

CANDIDATE: Record = field_types(with_echoed_ids_marked("request", LATEST))["candidates"]["items"]
HEAD = struct.Struct("<BBBBIqqiq")
# In place of a row.
NO_ROW = b""

_FORMAT = 3
_write = Plan(CANDIDATE, True).write
_read = Plan(CANDIDATE).read
_COPY_OF = {"retweeted_tweet_id": "text", "quoted_tweet_id": "quoted_text", "in_reply_to_tweet_id": "ancestors"}
_NO_COUNTS = dict.fromkeys(("engagement_count", "author_followers"))


class RowState(IntEnum):
    """_fill.pxi has the same list."""

    STORED = 0
    DELETED = 1  # it has only its id, and the label `deleted`
    REFUSED = 2  # it has only its id, since its latest record was a dead letter
    # These two are never stored. They are of a request's candidates.
    CAME_WHOLE = 3
    MISSING = 4


class Links(IntEnum):
    """What may have to be done for a post. Most need nothing, and are copied unread."""

    NONE = 0
    NAMES_OTHERS = 1
    TAKES_FROM_THEM = 2


class Head(NamedTuple):
    format: int
    state: int
    width: int  # how many fields it has
    links: int
    revision: int  # a digest of all but the counts, which change often and hide nothing
    expires_at_ms: int
    # The stamp of its Kafka record.
    time_ms: int
    partition: int
    offset: int


class Content(NamedTuple):
    state: RowState
    links: Links
    revision: int
    candidate: bytes

    def as_row(self, expires_at_ms: int, stamp: tuple[int, int, int]) -> bytes:
        head = _FORMAT, self.state, len(COLUMN), self.links, self.revision, expires_at_ms, *stamp
        return HEAD.pack(*head) + self.candidate


def content_of(post: Record, state: RowState = RowState.STORED) -> Content:
    post = post | {"tweet_id": as_id(post["tweet_id"]), "score": None, "in_network": None}
    digest = blake2b(_write(post | _NO_COUNTS), digest_size=4).digest()
    return Content(state, links_of(post), int.from_bytes(digest, "little"), _write(post))


def links_of(post: Record) -> Links:
    links = Links.NONE
    for name in NAMING:
        if post.get(name) is not None:
            if name in _COPY_OF and not _has(post.get(_COPY_OF[name])):
                return Links.TAKES_FROM_THEM
            links = Links.NAMES_OTHERS
    return links


def _has(value: Sized | None) -> bool:
    return value is not None and len(value) > 0


def deletion_of(post_id: Id) -> Content:
    return content_of({"tweet_id": post_id, "labels": ["deleted"]}, RowState.DELETED)


def refusal_of(post_id: Id) -> Content:
    return content_of({"tweet_id": post_id}, RowState.REFUSED)


def is_row(stored: bytes) -> bool:
    return len(stored) > HEAD.size and stored[0] == _FORMAT and stored[1] <= RowState.REFUSED


def head_of(row: bytes) -> Head:
    return Head._make(HEAD.unpack_from(row))


def post_in(row: bytes) -> Record:
    padded = row + bytes(len(COLUMN))
    post: Record = _read(padded, HEAD.size, len(padded))
    return post
