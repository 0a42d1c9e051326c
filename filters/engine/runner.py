"""Runs steps in order. Only the runner removes posts, counts them, times the steps and catches errors."""

import sys
from collections.abc import Sequence
from time import perf_counter
from typing import Any

import numpy as np

from feedsieve.filters.engine.context import Context
from feedsieve.filters.engine.failures import Failure, failure_from
from feedsieve.filters.engine.findings import Findings, Group
from feedsieve.filters.engine.roles import Effect, Selector
from feedsieve.filters.engine.steps import Found, Report, Step
from feedsieve.filters.facts.reasons import MOST_WARNING_CHARS, MOST_WARNINGS, WOULD_WARN, Reason, WarnsOf, Withheld
from feedsieve.schemas.columns.columns import Columns
from feedsieve.schemas.columns.idsets import among
from feedsieve.schemas.columns.rows import all_true, strike
from feedsieve.schemas.model.records import FilterCount, Ids, Mask


async def run_steps(
    steps: Sequence[Step], context: Context, posts: Columns, count: int = sys.maxsize
) -> tuple[Columns, list[Report]]:
    """Gives the posts that are left. What the steps did is also added to the context's funnel and `degraded`.

    With `count`, the posts after so many are there only for what they say of the others.
    """
    request, reports, left = context.request, [], len(posts)
    doubtful = {*context.unknown_features, *context.carried.old_features}
    posts.alive, started = all_true(left), perf_counter()
    if count < left:
        posts.alive[count:], left = False, count
    for step in steps:
        work, settings = step.work, step.settings
        if not (step.is_on(request) if request.flags else settings.enabled):
            continue
        judged = posts
        groups: list[Group] = []
        found = Found(groups)
        context.failure, context.lacks_data = None, False
        try:
            is_in_doubt = doubtful and not doubtful.isdisjoint(work.features_for(request))
            if not ((applies := work.applies_to(request)) or is_in_doubt):
                continue
            if work.needs_selection:
                judged = posts.still_alive(left)
            if applies and (left or isinstance(work, Effect)):
                await _run(step, context, judged, found)
            if is_in_doubt:
                hold_back(step, context, judged, groups)
        except Exception as error:
            context.failure = failure_from("filter_failed", error)
            _revive(judged, groups)
            found = Found(groups := [])
            if settings.on_error == "drop":
                _remove(judged, judged.alive, Withheld('the filter failed, and its on_error is "drop"'), groups)

        removed = shadowed = 0
        if settings.shadow:
            _revive(judged, groups)
            found = Found([], [*groups, *found.shadowed])
        for rows, reason, _ in found.removed:
            removed += len(rows)
            if type(reason) is Withheld:
                context.carried.has_withheld = True
        if found.shadowed:
            shadowed = _count_spared(judged, found.shadowed)
        if removed and judged is not posts:
            posts.alive[posts.alive.nonzero()[0]] = judged.alive
        ended = perf_counter()
        is_in_funnel = (
            not step.is_recheck
            or groups
            or context.failure
            or (context.lacks_data and step.name not in context.degraded)
        )
        if is_in_funnel or found.shadowed or found.warned:
            counts: FilterCount = {
                "filter": step.name,
                "received": left,
                "kept": left - removed,
                "removed": removed,
                "shadowed": shadowed,
            }
            is_degraded = context.lacks_data or context.failure is not None
            reports.append(Report(step, judged, found, counts, context.failure, is_degraded, ended - started))
            if is_in_funnel:
                context.funnel.append(counts)
            if is_degraded and step.name not in context.degraded:
                context.degraded.append(step.name)
        left, started = left - removed, ended
    return posts.still_alive(left), reports


async def findings_of(step: Step, context: Context, posts: Columns) -> Findings:
    work: Any = step.work
    findings: Findings
    if step.hydrator:
        findings = work.judge(context, posts, await step.hydrator.hydrate(context, posts))
    elif isinstance(work, Selector):
        (room, reason), rows = work.room(context), posts.alive.nonzero()[0]
        findings = [(rows[room:], reason, np.arange(room + 1, max(room, len(rows)) + 1))]
    else:
        findings = await work.write(context, posts) if isinstance(work, Effect) else work.judge(context, posts)
    return findings


async def _run(step: Step, context: Context, posts: Columns, found: Found) -> None:
    """Takes the posts of each finding out of `posts.alive`, and adds those that were still there to `found`."""
    work, groups, findings = step.work, found.removed, await findings_of(step, context, posts)
    removable = alive = posts.alive
    if work.spares_repeated_page and context.carried.again:
        removable = alive & ~among(posts.tweet_id, np.array(context.carried.again))
    answered_for = context.candidates.answered_for().copy() if work.judges_shown else None
    hidden: list[Group] = []
    for finding in findings:
        if finding is None:
            await context.lookups.pause()
            continue
        which, reason = finding[0], finding[1]
        evidence: Any = finding[-1] if len(finding) == 3 else None
        if isinstance(reason, Reason) and (reason.is_shadow or type(reason) is WarnsOf):
            if struck := strike(removable.copy(), which, evidence):
                _note(step, context, posts, found, struck[0], reason, struck[1])
            continue
        if struck := strike(removable, which, evidence):
            groups.append((struck[0], reason, struck[1]))
            if removable is not alive:
                alive[struck[0]] = False
        if answered_for is not None and (struck := strike(answered_for, which, evidence)):
            hidden.append((struck[0], reason, struck[1]))
    if hidden:
        for group in context.candidates.heirs_of(hidden, alive):
            alive[group[0]] = False
            groups.append(group)


def _note(
    step: Step, context: Context, posts: Columns, found: Found, rows: Ids, reason: Reason, evidence: Ids | None
) -> None:
    """This is for a finding that removes nothing: a warning, or one in shadow."""
    if type(reason) is not WarnsOf:
        found.shadowed = [*found.shadowed, (rows, reason, evidence)]
    elif reason.is_shadow:
        found.shadowed = [*found.shadowed, (rows, WarnsOf.of(reason.cause, WOULD_WARN + reason), None)]
    elif not step.settings.shadow:
        found.warned = [*found.warned, (rows, reason, None)]
        warning = reason[:MOST_WARNING_CHARS]
        room = MOST_WARNING_CHARS - len(warning)
        for row in posts.rows[rows].tolist():
            if not (known := context.warnings.get(row)):
                context.warnings[row] = [warning]
            elif len(known) < MOST_WARNINGS and warning not in known and len("".join(known)) <= room:
                context.warnings[row] = [*known, warning]  # a new list, since a fork shares the old one


def _count_spared(posts: Columns, shadowed: Sequence[Group]) -> int:
    """How many posts stay only because what would remove them is in shadow."""
    is_named = np.zeros(len(posts), np.bool_)
    for rows, reason, _ in shadowed:
        is_named[rows] |= type(reason) is not WarnsOf
    return int(np.count_nonzero(is_named & posts.alive))


def hold_back(step: Step, context: Context, posts: Columns, groups: list[Group]) -> None:
    """This is for a step that read features which are old, or which could not be read at all."""
    context.lacks_data = True
    unknown = [name for name in step.work.features_for(context.request) if name in context.unknown_features]
    if unknown and (groups or posts.alive.any()):
        context.failure = Failure("lookup_failed", "the viewer's stored features could not be read")
        if step.settings.on_error == "drop" and (at_risk := step.work.at_risk(context, posts)) is not None:
            reason = f"it is held back in an outage: the viewer's {', '.join(unknown)} could not be read"
            _remove(posts, at_risk, Withheld(reason), groups)


def _remove(posts: Columns, which: Mask, reason: str, groups: list[Group]) -> None:
    if struck := strike(posts.alive, which):
        groups.append((struck[0], reason, None))


def _revive(posts: Columns, groups: list[Group]) -> None:
    for rows, _, _ in groups:
        posts.alive[rows] = True
