"""Makes a stage's compact trace: ids, reasons and evidence, but no post's text."""

import zlib

from feedsieve.schemas.model.records import Removal, Trace, pack_ids, unpack_ids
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
    served = None if outcome.page is None else pack_ids(outcome.page.tweet_id)
    trace: Trace = {
        "request_id": outcome.request.request_id,
        "attempt": attempt,
        "user_id": outcome.request.user_id,
        "stage": stage,
        "traced_at_ms": now_ms(),
        "removals": removals,
        "authors": [author for step in outcome.steps for author in step.verdict.authors],
        "degraded": [step.link.name for step in outcome.steps if step.is_degraded] + [stage] * bool(outcome.failure),
        "kept_count": outcome.kept_count,
        "served_ids": served,
    }
    if outcome.steps and (batch := outcome.steps[0].received).has_string_ids:
        packed = [served or b"", *(one["tweet_ids"] + one["evidence"] for one in removals)]
        trace["string_ids"] = batch.string_ids_among(unpack_ids(b"".join(packed)))
    return trace
