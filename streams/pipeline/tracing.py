"""Makes a stage's compact trace: ids, reasons and evidence, but no post's text."""

import zlib

from feedsieve.schemas.records import Removal, Trace, pack_ids
from feedsieve.streams.pipeline.messages import Outcome
from feedsieve.streams.timing import now_ms


def is_sampled(request_id: str, rate: float) -> bool:
    """Depends on the id alone, so every stage on every worker decides alike."""
    return zlib.crc32(request_id.encode()) < rate * 2**32


def trace_of(stage: str, attempt: int, outcome: Outcome) -> Trace:
    removals: list[Removal] = []
    for step in outcome.steps:
        if step.verdict.groups:
            ids = step.received.tweet_id
            removals += [
                {
                    "filter": step.link.name,
                    "shadow": step.link.settings.shadow,
                    "reason": reason,
                    "tweet_ids": pack_ids(ids[rows]),
                    "evidence": b"" if evidence is None else pack_ids(evidence),
                }
                for rows, reason, evidence in step.verdict.groups
            ]
    feed = outcome.feed
    return {
        "request_id": outcome.request.request_id,
        "attempt": attempt,
        "user_id": outcome.request.user_id,
        "stage": stage,
        "traced_at_ms": now_ms(),
        "removals": removals,
        "authors": [author for step in outcome.steps for author in step.verdict.authors],
        "degraded": [step.link.name for step in outcome.steps if step.failure],
        "kept_count": outcome.kept_count,
        "served_ids": pack_ids([post["tweet_id"] for post in feed["posts"]]) if feed else None,
    }
