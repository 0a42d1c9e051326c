"""Reads a request's traces back as each post's fate."""

from collections.abc import Iterator, Sequence
from typing import Literal, TypedDict

from feedsieve.filters.engine.findings import spell_reason
from feedsieve.schemas import Id
from feedsieve.schemas.model.records import Record, Trace, unpack_ids
from feedsieve.schemas.wire.json_records import record_to_json
from feedsieve.schemas.wire.plans import by_hash


class Fate(TypedDict):
    tweet_id: Id
    fate: Literal["served", "removed", "shadowed"]
    filter: str | None
    reason: str


def fates_in(traces: Sequence[Trace]) -> Iterator[Fate]:
    """The feed, then the removals in the order of the traces."""
    string_ids = {hashed: text for trace in traces for hashed, text in by_hash(trace.get("string_ids")).items()}

    def as_given(packed: bytes | None) -> list[Id]:
        return [string_ids.get(one, one) for one in unpack_ids(packed or b"").tolist()]

    for trace in traces:
        for place, tweet_id in enumerate(as_given(trace["served_ids"]), 1):
            yield {"tweet_id": tweet_id, "fate": "served", "filter": None, "reason": f"in place {place} of the feed"}
    for removal in (removal for trace in traces for removal in trace["removals"]):
        evidence = unpack_ids(removal["evidence"]).tolist()
        for index, tweet_id in enumerate(as_given(removal["tweet_ids"])):
            yield {
                "tweet_id": tweet_id,
                "fate": "shadowed" if removal["shadow"] else "removed",
                "filter": removal["filter"],
                "reason": spell_reason(removal["reason"], evidence[index] if evidence else None, string_ids),
            }


def request_row(traces: Sequence[Trace]) -> Record:
    """All that a request's traces say, with the posts that went for one reason together."""
    traces = sorted(traces, key=lambda trace: trace["traced_at_ms"])
    served, removals = [], dict[tuple[str, str | None, str], list[str]]()
    for fate in fates_in(traces):
        if fate["fate"] == "served":
            served.append(str(fate["tweet_id"]))
        else:
            removals.setdefault((fate["fate"], fate["filter"], fate["reason"]), []).append(str(fate["tweet_id"]))
    return {
        "request_id": traces[-1]["request_id"],
        "attempt": traces[-1]["attempt"],
        "traced_at_ms": traces[-1]["traced_at_ms"],
        "stages": [trace["stage"] for trace in traces],
        "degraded": [name for trace in traces for name in trace["degraded"]],
        "served_ids": served,
        "removals": [
            {"fate": fate, "filter": name, "reason": reason, "tweet_ids": ids}
            for (fate, name, reason), ids in removals.items()
        ],
        "authors": record_to_json([author for trace in traces for author in trace["authors"]]),
    }
