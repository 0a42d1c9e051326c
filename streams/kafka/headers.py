"""The Kafka headers that travel with a request."""

import re
from collections.abc import Iterable

ATTEMPT = "feedsieve-attempt"
TRACEPARENT = "traceparent"
# On a trace: when its request was sent, in milliseconds.
SENT_AT = "feedsieve-sent-at"
# On a relation's tombstone: it removes only what was sent until this time, when its user was erased.
ERASED_AT = "feedsieve-erased-at"

_TRACEPARENT = re.compile(rb"[0-9a-f]{2}-[0-9a-f]{32}-[0-9a-f]{16}-[0-9a-f]{2}")

Headers = list[tuple[str, bytes]]


def write_headers(attempt: int, traceparent: str | None) -> Headers:
    headers = [(ATTEMPT, b"%d" % attempt)] if attempt > 1 else []
    return [*headers, (TRACEPARENT, traceparent.encode())] if traceparent else headers


def read_headers(headers: Iterable[tuple[str, bytes | None]]) -> tuple[int, str | None, int | None]:
    """The attempt, the traceparent and the time of sending. A malformed header is ignored."""
    attempt, traceparent, sent_at_ms = 1, None, None
    for name, value in headers:
        if name == ATTEMPT and value and value.isdigit() and len(value) < 9:
            attempt = max(1, int(value))
        elif name == TRACEPARENT and value and _TRACEPARENT.fullmatch(value):
            traceparent = value.decode()
        elif name == SENT_AT:
            sent_at_ms = time_in(value)
    return attempt, traceparent, sent_at_ms


def time_in(value: bytes | None) -> int | None:
    return int(value) if value and value.isdigit() and len(value) < 16 else None
