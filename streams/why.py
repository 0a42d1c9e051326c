"""Says in words what became of a post, from a request's traces."""

import asyncio
from collections.abc import Iterator
from time import monotonic

from feedsieve.config import Settings
from feedsieve.filters.facts.reasons import WOULD_WARN
from feedsieve.schemas import Id
from feedsieve.schemas.model.records import Check, Trace
from feedsieve.streams.codecs import build_codec
from feedsieve.streams.pipeline.messages import CONVERSATION, MAIN_LINE, PRE_SCORING, VISIBILITY
from feedsieve.streams.pipeline.time_limit import DEADLINE
from feedsieve.streams.redis.connection import Redis
from feedsieve.streams.tables.traces.fates import Fate, fates_in
from feedsieve.streams.tables.traces.store import TraceTable

_DEAD_LETTER = "became a dead letter (see `feedsieve dead-letters list`)"


async def read_traces(settings: Settings, request_id: str) -> list[Trace]:
    async with Redis(settings) as redis:
        return await whole_traces(TraceTable(redis, settings, build_codec(settings)), request_id)


async def whole_traces(table: TraceTable, request_id: str) -> list[Trace]:
    """Waits up to two seconds for a whole set, since traces arrive a little after their feed."""
    for _ in range(20):
        if is_complete(traces := await table.read(request_id)) or monotonic() + 0.2 > DEADLINE.get():
            break
        await asyncio.sleep(0.1)
    return traces


def is_complete(traces: list[Trace]) -> bool:
    return {PRE_SCORING, VISIBILITY, CONVERSATION} <= {trace["stage"] for trace in traces}


def fates(traces: list[Trace]) -> Iterator[Fate]:
    """The feed, then the removals in the order of the filters."""
    return fates_in([trace for stage in MAIN_LINE for trace in traces if trace["stage"] == stage])


def no_trace_of(request_id: str) -> str:
    return (
        f"There is no trace of request {request_id}: it has expired, was not sampled, was never sent, "
        f"or {_DEAD_LETTER}."
    )


def explain(request_id: str, tweet_id: Id, traces: list[Trace]) -> str:
    if not traces:
        return no_trace_of(request_id)
    mine = [fate for fate in fates(traces) if fate["tweet_id"] == tweet_id]
    copies = [fate for fate in mine if fate["filter"] == "drop_duplicates" and fate["fate"] == "removed"]
    ending = next((fate for fate in mine if fate["fate"] != "shadowed" and fate not in copies), None)

    if ending and ending["fate"] == "served":
        sentences = [f"Post {tweet_id} was served, {ending['reason']}."]
    elif ending:
        sentences = [f"Post {tweet_id} was removed by {ending['filter']}: {ending['reason']}."]
    elif is_complete(traces):
        sentences = [f"Post {tweet_id} was never a candidate of request {request_id}."]
    else:
        stages = ", ".join(trace["stage"] for trace in traces)
        sentences = [
            f"Request {request_id} is traced only in part ({stages}), and post {tweet_id} was not removed there.",
            f"It may be on its way, or it {_DEAD_LETTER}.",
        ]

    if copies:
        sentences.append(f"drop_duplicates removed {len(copies)} later {'copy' if len(copies) == 1 else 'copies'}.")
    sentences += [
        f"{fate['filter']}, in shadow, would have "
        f"{'given it' if fate['reason'].startswith(WOULD_WARN) else 'removed it:'} {fate['reason']}."
        for fate in mine
        if fate["fate"] == "shadowed"
    ]
    sentences += [
        f"Checks on author {author['author_id']}: {'; '.join(map(_spell_check, author['checks']))}."
        for trace in traces
        for author in trace["authors"]
        if tweet_id in author["tweet_ids"]
    ]
    if degraded := [name for trace in traces for name in trace["degraded"]]:
        sentences.append(f"The feed was degraded: {', '.join(dict.fromkeys(degraded))} failed.")
    return " ".join(sentences)


def _spell_check(check: Check) -> str:
    cost = "fetched" if check["fetched"] else "no fetch"
    return f"{check['check']} {check['answer']} ({check['value'] or 'no value'}, {cost})"
