"""A cursor names a scroll, and the page that it follows. It is a stored format, with its version in its first byte.

A page is named by its posts and the page before it. So the same page gives the same cursor, and a retry that came
out differently starts a branch of its own. The check is no secret: a scroll is only ever looked up under its viewer.
"""

import base64
from hashlib import blake2b
from typing import NamedTuple

from feedsieve.schemas.model.errors import BadInputError
from feedsieve.schemas.model.ids import id_in_key
from feedsieve.schemas.model.records import Ids, pack_ids
from feedsieve.schemas.model.request import Request

NAME_BYTES = 12
START = bytes(NAME_BYTES)

# The second has a cut-off after the two names, and is written only for a scroll that has one.
_VERSIONS = b"\1", b"\2"
# A time needs eight. With nine the cursor needs no padding, which is not safe in a URL.
_TIME_BYTES = 9


class Place(NamedTuple):
    scroll: bytes
    after: bytes  # the page before, or START
    cut_off_ms: int | None = None  # a post that is newer waits for the next refresh

    def page(self, tweet_ids: Ids) -> bytes:
        return _digest(self.after + pack_ids(tweet_ids), NAME_BYTES)


def place_of(request: Request) -> Place:
    if not request.cursor:
        # From the request, so that a redelivery starts the same scroll.
        return Place(_digest(request.request_id.encode(), NAME_BYTES), START)
    try:
        body = base64.urlsafe_b64decode(request.cursor)
    except ValueError:
        body = b""
    names, rest = body[1 : 1 + 2 * NAME_BYTES], body[1 + 2 * NAME_BYTES :]
    cut_off_ms = int.from_bytes(rest[:_TIME_BYTES], "little", signed=True) if body[:1] == _VERSIONS[1] else None
    place = Place(names[:NAME_BYTES], names[NAME_BYTES:], cut_off_ms)
    is_whole = len(place.after) == NAME_BYTES and -(2**63) <= (cut_off_ms or 0) < 2**63
    if _cursor(request, place) != request.cursor or not is_whole:
        raise BadInputError('cursor: it is not from a feed of this viewer; "" starts a new scroll')
    return place


def cursor_after(request: Request, tweet_ids: Ids | None, cut_off_ms: int | None = None) -> str:
    """With no page, it is the cursor of the request's own place."""
    place = place_of(request)
    return _cursor(request, place if tweet_ids is None else Place(place.scroll, place.page(tweet_ids), cut_off_ms))


def _cursor(request: Request, place: Place) -> str:
    cut_off = b"" if place.cut_off_ms is None else place.cut_off_ms.to_bytes(_TIME_BYTES, "little", signed=True)
    body = _VERSIONS[bool(cut_off)] + place.scroll + place.after + cut_off
    return base64.urlsafe_b64encode(body + _digest(body + id_in_key(request.user_id).encode(), 8)).decode()


def _digest(data: bytes, size: int) -> bytes:
    return blake2b(data, digest_size=size).digest()
