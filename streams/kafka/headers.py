"""The Kafka headers that travel with a request."""

import json
import re
from collections.abc import Iterable
from typing import cast

from feedsieve.schemas import Feed

ATTEMPT = "feedsieve-attempt"
TRACEPARENT = "traceparent"
# On a request whose sender waits, and on its feed or dead letter. It tells apart two tries under one request id.
CALL = "feedsieve-call"
# On the feed of such a request: as JSON, the fields that its version may lack, for whoever waits.
LATER_FIELDS = "feedsieve-later-fields"
# On a trace: when its request was sent, in milliseconds.
SENT_AT = "feedsieve-sent-at"
# On a relation's tombstone: it removes only what was sent until this time, when its user was erased.
ERASED_AT = "feedsieve-erased-at"
# On a label or a relation that a worker wrote again: when it was first sent, and the place of the record that caused
# this, as TIME:PARTITION:OFFSET.
REPAIRS = "feedsieve-repairs"

_LATER = ("profile", "settings")
_TRACEPARENT = re.compile(rb"[0-9a-f]{2}-[0-9a-f]{32}-[0-9a-f]{16}-[0-9a-f]{2}")
_CALL = re.compile(rb"[0-9a-f]{16}")

Headers = list[tuple[str, bytes]]


def write_headers(attempt: int, traceparent: str | None, call: str = "") -> Headers:
    headers = [(ATTEMPT, b"%d" % attempt)] if attempt > 1 else []
    if call:
        headers.append((CALL, call.encode()))
    return [*headers, (TRACEPARENT, traceparent.encode())] if traceparent else headers


def feed_header(feed: Feed) -> tuple[str, bytes]:
    more = {place: own[1:] for place, post in enumerate(feed["posts"]) if (own := post.get("warnings")) and own[1:]}
    return LATER_FIELDS, json.dumps({"more_warnings": more, **{name: feed.get(name) for name in _LATER}}).encode()


def with_every_field(feed: Feed, headers: Iterable[tuple[str, bytes | None]]) -> Feed:
    """A worker of release 0.2 writes no such header, and then they are null."""
    later = json.loads(dict(headers).get(LATER_FIELDS) or "{}")
    for place, post in enumerate(feed["posts"]):
        more = later.get("more_warnings", {}).get(str(place), ())
        post.setdefault("warnings", [] if post["warning"] is None else [post["warning"], *more])
    return cast(Feed, {**feed, **{name: feed.get(name, later.get(name)) for name in ("cursor", *_LATER)}})


def read_headers(headers: Iterable[tuple[str, bytes | None]]) -> tuple[int, str | None, int | None, str]:
    """The attempt, the traceparent, the time of sending and the call. A malformed header is ignored."""
    attempt, traceparent, sent_at_ms, call = 1, None, None, ""
    for name, value in headers:
        if name == ATTEMPT and value and value.isdigit() and len(value) < 9:
            attempt = max(1, int(value))
        elif name == TRACEPARENT and value and _TRACEPARENT.fullmatch(value):
            traceparent = value.decode()
        elif name == SENT_AT:
            sent_at_ms = time_in(value)
        elif name == CALL and value and _CALL.fullmatch(value):
            call = value.decode()
    return attempt, traceparent, sent_at_ms, call


def time_in(value: bytes | None) -> int | None:
    return int(value) if value and value.isdigit() and len(value) < 16 else None
