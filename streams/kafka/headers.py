"""The Kafka headers that travel with a request."""

import re
from collections.abc import Iterable

ATTEMPT = "feedsieve-attempt"
TRACEPARENT = "traceparent"

_TRACEPARENT = re.compile(rb"[0-9a-f]{2}-[0-9a-f]{32}-[0-9a-f]{16}-[0-9a-f]{2}")

Headers = list[tuple[str, bytes]]


def write_headers(attempt: int, traceparent: str | None) -> Headers:
    headers = [(ATTEMPT, b"%d" % attempt)] if attempt > 1 else []
    return [*headers, (TRACEPARENT, traceparent.encode())] if traceparent else headers


def read_headers(headers: Iterable[tuple[str, bytes | None]]) -> tuple[int, str | None]:
    """A malformed header is ignored."""
    attempt, traceparent = 1, None
    for name, value in headers:
        if name == ATTEMPT and value and value.isdigit() and len(value) < 9:
            attempt = max(1, int(value))
        elif name == TRACEPARENT and value and _TRACEPARENT.fullmatch(value):
            traceparent = value.decode()
    return attempt, traceparent
