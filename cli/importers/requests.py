"""Gathers posts into requests."""

import hashlib
from collections.abc import Callable, Iterable, Iterator

from feedsieve.cli.importers.edits import last_versions
from feedsieve.cli.importers.post import candidate_of
from feedsieve.cli.importers.reader import Reading
from feedsieve.cli.importers.threads import link_threads
from feedsieve.schemas.codec import to_json_line
from feedsieve.schemas.model.limits import LIKE_SECONDS, Limits
from feedsieve.schemas.model.records import Record
from feedsieve.streams.timing import now_ms

_CLOCK_SKEW_MS = 3_600_000


def requests_of(posts: Iterable[Record], reading: Reading, features: Callable[[], Record] = dict) -> Iterator[Record]:
    """`features` is asked for each request, since the posts that were read may add to them."""
    limits = reading.file.limits
    for read in _batches(posts, limits):
        latest = list(last_versions(read, reading))
        link_threads(latest, limits.post_list_items)
        for post in latest:
            reading.notices.apply_to(post)
        for batch in _batches(latest, limits):  # their threads have made them larger
            request = {
                "user_id": reading.viewer_id,
                **_request_time(batch),
                "user_features": features(),
                "candidates": [candidate_of(post) for post in batch],
            }
            digest = hashlib.sha256(to_json_line(request).encode()).hexdigest()[:12]
            yield {"request_id": f"import-{digest}", **request}


def _batches(posts: Iterable[Record], limits: Limits) -> Iterator[list[Record]]:
    batch, size = list[Record](), 0
    for post in posts:
        batch.append(post)
        size += len(to_json_line(post))
        if len(batch) == limits.candidates or size > limits.message_bytes // 2:
            yield batch
            batch, size = [], 0
    if batch:
        yield batch


def _request_time(posts: list[Record]) -> Record:
    """The newest time that can be believed: one post from the future must not age out the rest."""
    believable = range(LIKE_SECONDS.stop, now_ms() + _CLOCK_SKEW_MS)
    for name in ("seen_at_ms", "created_at_ms"):
        if times := [post[name] for post in posts if post.get(name, 0) in believable]:
            return {"requested_at_ms": max(times)}
    return {}
