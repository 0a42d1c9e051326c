"""Makes a stage's compact trace: ids, reasons and evidence, but no post's text."""

import zlib

from feedsieve.filters.engine.findings import as_recorded
from feedsieve.schemas.columns.rows import pick
from feedsieve.schemas.model.records import Removal, Trace, pack_ids, unpack_ids
from feedsieve.schemas.wire.plans import plan_for
from feedsieve.schemas.wire.versions import lowest_version
from feedsieve.streams.pipeline.messages import Outcome
from feedsieve.streams.timing import now_ms


def is_sampled(request_id: str, rate: float) -> bool:
    """Depends on the id alone, so every stage on every worker decides alike."""
    return zlib.crc32(request_id.encode()) < rate * 2**32


def encoded_trace(stage: str, attempt: int, outcome: Outcome) -> tuple[int, bytes]:
    """The trace's format version, and its Avro with no header."""
    trace = _trace_of(stage, attempt, outcome)
    version, authors = lowest_version("trace", trace), outcome.context.author_report
    return version, plan_for("trace", version).write(
        trace | {"authors": authors.for_trace(version)} if authors else trace
    )


def _trace_of(stage: str, attempt: int, outcome: Outcome) -> Trace:
    removals: list[Removal] = [
        {
            "filter": report.step.name,
            "shadow": is_shadow,
            "reason": as_recorded(reason),
            "tweet_ids": pack_ids(pick(report.posts.tweet_id, rows)),
            "evidence": b"" if evidence is None else pack_ids(evidence),
        }
        for report in outcome.reports
        if report.found.removed or report.found.shadowed
        for is_shadow, groups in ((True, report.found.shadowed), (False, report.found.removed))
        for rows, reason, evidence in groups
    ]
    request, kept = outcome.context.request, outcome.kept
    served = pack_ids(kept.tweet_id) if outcome.feed else None
    trace: Trace = {
        "request_id": request.request_id,
        "attempt": attempt,
        "user_id": request.user_id,
        "stage": stage,
        "traced_at_ms": now_ms(),
        "removals": removals,
        "authors": [],
        "degraded": [one.step.name for one in outcome.reports if one.is_degraded] + [stage] * bool(outcome.failure),
        "kept_count": len(kept),
        "served_ids": served,
    }
    if outcome.reports and kept.has_string_ids:
        packed = [served or b"", *(one["tweet_ids"] + one["evidence"] for one in removals)]
        trace["string_ids"] = kept.string_ids_among(unpack_ids(b"".join(packed)))
    return trace
