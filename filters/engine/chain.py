"""Runs filters in order. Only the chain times them, counts, records removals and catches errors."""

import re
import sys
import traceback
from collections.abc import Awaitable, Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from time import perf_counter
from typing import NamedTuple, cast

import numpy as np

from feedsieve.config.rules import FilterSettings, PluginSettings
from feedsieve.filters.engine.base import Filter, LookupFilter
from feedsieve.filters.engine.queries import Answer, AnyQuery, UsersCall, ViewerPart
from feedsieve.filters.engine.verdict import Verdict, checked_mask, spell_reason
from feedsieve.schemas import Batch, Id, Request
from feedsieve.schemas.model.records import FailureKind, FilterCount
from feedsieve.schemas.wire.plans import by_hash

Lookup = Callable[[AnyQuery], Awaitable[Answer]]

# Where a timeout is raised, which says nothing of where the time went.
_MACHINERY = re.compile(r"[/\\](time_limit\.py|asyncio[/\\]\w+\.py)$")


class Link(NamedTuple):
    """A filter in its place in a chain."""

    name: str
    filter: Filter | LookupFilter
    settings: FilterSettings
    # A second look by a filter that ran earlier: counted only when it does something.
    is_recheck: bool = False

    def about(self) -> str:
        """The first line of the filter's docstring, or of a built-in one's module."""
        kind = type(self.filter)
        of_module = None if isinstance(self.settings, PluginSettings) else sys.modules[kind.__module__].__doc__
        return (kind.__doc__ or of_module or "").strip().partition("\n")[0]

    def is_on(self, request: Request) -> bool:
        flag = request.flags.get(self.name)
        if flag is None or not (flag or self.settings.allow_flag_off):
            return self.settings.enabled
        return flag


class Failure(NamedTuple):
    kind: FailureKind
    summary: str  # safe to log
    detail: str = ""  # an exception's own words, which may quote a post

    def in_full(self) -> str:
        return f"{self.summary}: {self.detail}" if self.detail else self.summary


@dataclass(slots=True)
class Step:
    """What one filter did to one request."""

    link: Link
    received: Batch
    verdict: Verdict
    failure: Failure | None
    seconds: float
    counts: FilterCount = field(init=False)

    def __post_init__(self) -> None:
        received = len(self.received)
        rejected = sum([len(group.rows) for group in self.verdict.groups])
        removed = 0 if self.link.settings.shadow else rejected
        self.counts = {
            "filter": self.link.name,
            "received": received,
            "kept": received - removed,
            "removed": removed,
            "shadowed": rejected - removed,
        }

    @property
    def is_degraded(self) -> bool:
        return bool(self.failure or self.verdict.is_degraded)

    def reasons(self) -> Iterator[tuple[Id, str]]:
        """Each rejected post's id and reason, in the batch's order."""
        by_row = {}
        for rows, reason, evidence in self.verdict.groups:
            string_ids = {} if evidence is None else by_hash(self.received.string_ids_among(evidence))
            for index, row in enumerate(rows.tolist()):
                by_row[row] = spell_reason(reason, None if evidence is None else int(evidence[index]), string_ids)
        rejected = sorted(by_row)
        ids = self.received.select(np.array(rejected, np.int64)).plain_ids()
        return ((one, by_row[row]) for one, row in zip(ids, rejected, strict=True))


def viewer_parts(links: Sequence[Link], request: Request) -> list[ViewerPart]:
    """Those that this request's filters will ask for."""
    return [
        link.filter.viewer_part
        for link in links
        if isinstance(link.filter, LookupFilter)
        and link.filter.viewer_part
        and link.is_on(request)
        and link.filter.applies_to(request)
    ]


async def run_chain(links: Sequence[Link], request: Request, batch: Batch, lookup: Lookup) -> tuple[Batch, list[Step]]:
    steps, doubtful = [], {*request.unknown_features, *request.notes.get("old_features", ())}
    for link in links:
        if not link.is_on(request):
            continue
        started = perf_counter()
        try:
            is_in_doubt = doubtful and not doubtful.isdisjoint(link.filter.features_for(request))
            if not (link.filter.applies_to(request) or is_in_doubt):
                continue
            verdict, failure = await _judge(link, request, batch, lookup)
            if is_in_doubt:
                failure = _in_doubt(link, request, verdict) or failure
        except Exception as error:
            verdict, failure = _on_error(link, batch), failure_from("filter_failed", error)
        if verdict.groups or failure or not link.is_recheck:
            steps.append(Step(link, batch, verdict, failure, perf_counter() - started))
        if link.settings.shadow:
            continue
        for row, warning in verdict.warnings.items():
            batch.set_warning(row, warning)
        if verdict.groups:
            batch = batch.select(verdict.keep)
    return batch, steps


async def _judge(link: Link, request: Request, batch: Batch, lookup: Lookup) -> tuple[Verdict, Failure | None]:
    if not len(batch):
        return Verdict(batch), None
    if isinstance(link.filter, LookupFilter):
        return await _answer_queries(link.filter, request, batch, lookup)
    if isinstance(link.settings, PluginSettings):
        answer = await lookup(UsersCall(partial(link.filter.apply, request, batch), link.settings.timeout_seconds))
        return _as_verdict(answer.value, batch), None
    return cast(Verdict, link.filter.apply(request, batch)), None


def _in_doubt(link: Link, request: Request, verdict: Verdict) -> Failure | None:
    """For a filter that read features which are old, or could not be read at all."""
    verdict.is_degraded = True
    unknown = [name for name in link.filter.features_for(request) if name in request.unknown_features]
    if not (unknown and len(verdict.keep)):
        return None
    if link.settings.on_error == "drop":
        rows = verdict.keep.nonzero()[0] if verdict.at_risk is None else verdict.at_risk[verdict.keep[verdict.at_risk]]
        if len(rows):
            verdict.has_withheld = True
            verdict.remove_at(
                rows, f"it is held back in an outage: the viewer's {', '.join(unknown)} could not be read"
            )
    return Failure("lookup_failed", "the viewer's stored features could not be read")


async def _answer_queries(
    asker: LookupFilter, request: Request, batch: Batch, lookup: Lookup
) -> tuple[Verdict, Failure | None]:
    asking, value, failure = asker.ask(request, batch), None, None
    while True:
        try:
            query = asking.send(value)
        except StopIteration as finished:
            return finished.value, failure
        value, error = await lookup(query)
        if error:
            failure = Failure("lookup_failed", error)


def _as_verdict(result: object, batch: Batch) -> Verdict:
    if not isinstance(result, Verdict):
        return Verdict(batch).remove(~checked_mask(result, len(batch)), "no reason was given")
    checked_mask(result.keep, len(batch))
    return result


def _on_error(link: Link, batch: Batch) -> Verdict:
    drop = np.full(len(batch), link.settings.on_error == "drop")
    return Verdict(batch).remove(drop, 'the filter failed, and its on_error is "drop"')


def failure_from(kind: FailureKind, error: Exception) -> Failure:
    places = traceback.extract_tb(error.__traceback__)
    place = next(one for one in reversed(places) if not _MACHINERY.search(one.filename))
    summary = f"{type(error).__name__} at {Path(place.filename).name}:{place.lineno}"
    return Failure(kind, summary, str(error)[:2000].encode(errors="replace").decode())
