"""Runs filters for `check`: each one on every post, and keeps all their findings where the runner keeps the first."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from feedsieve.filters.engine.context import Context
from feedsieve.filters.engine.failures import Failure, failure_from
from feedsieve.filters.engine.findings import Group, as_recorded
from feedsieve.filters.engine.runner import findings_of, hold_back
from feedsieve.filters.engine.steps import Step
from feedsieve.filters.facts.candidates import Candidates
from feedsieve.filters.facts.reasons import MOST_WARNING_CHARS, MOST_WARNINGS, VIEWER_RULE, Reason, WarnsOf
from feedsieve.schemas.columns.columns import Columns
from feedsieve.schemas.columns.idsets import among
from feedsieve.schemas.columns.rows import all_true, pick
from feedsieve.schemas.model.records import ZERO, Cause, Ids, On

_Named = list[tuple[Ids, Cause]]


class _Listing:
    """Each post's causes, each once. The names of the viewer's warning rules are bounded as a feed's warnings are."""

    def __init__(self, count: int) -> None:
        self.causes = [list[Cause]() for _ in range(count)]
        self._rows_with: dict[tuple[object, ...], set[int]] = {}
        self._warnings, self._chars = np.zeros((2, count), np.int64)

    def add(self, rows: Ids, cause: Cause) -> None:
        if size := len(cause.get("warning", "")):
            rows = rows[(self._warnings[rows] < MOST_WARNINGS) & (self._chars[rows] + size <= MOST_WARNING_CHARS)]
        known = self._rows_with.setdefault(tuple(cause.values()), set())
        known.update(new := list(set(rows.tolist()) - known))
        for row in new:
            self.causes[row].append(cause.copy())
        if size:
            self._warnings[new] += 1
            self._chars[new] += size


async def causes_of(
    steps: Sequence[Step], context: Context, posts: Columns, count: int
) -> tuple[list[list[Cause]], dict[str, Failure]]:
    """The causes of the first `count` posts, and the filters that failed. The rest only say something of those."""
    request, listing, failures = context.request, _Listing(count), {}
    doubtful = {*context.unknown_features, *context.carried.old_features}
    context.lists_every_cause = True
    for step in steps:
        if step.settings.shadow or not step.is_on(request) or not count:
            continue
        posts.alive = all_true(len(posts))
        posts.alive[count:] = False
        context.failure, context.lacks_data, work, named = None, False, step.work, _Named()
        try:
            judged = posts.still_alive(count) if work.needs_selection else posts
            if work.applies_to(request):
                named = await _named_by(step, context, judged)
            if doubtful and not doubtful.isdisjoint(work.features_for(request)):
                hold_back(step, context, judged, held := list[Group]())
                named += [(rows, _cause(step, reason)) for rows, reason, _ in held]
        except Exception as error:
            context.failure = failure_from("filter_failed", error)
            named = [(np.arange(count), _cause(step, ""))] if step.settings.on_error == "drop" else []
        for rows, cause in named:
            listing.add(rows[rows < count], cause)
            await context.lookups.pause()
        if context.failure:
            failures[step.name] = context.failure
        if (context.failure or context.lacks_data) and step.name not in context.degraded:
            context.degraded.append(step.name)
    return listing.causes, failures


async def _named_by(step: Step, context: Context, posts: Columns) -> _Named:
    named: _Named = []
    for finding in await findings_of(step, context, posts):
        if finding is None:
            await context.lookups.pause()
        elif not getattr(finding[1], "is_shadow", False):
            which: Any = finding[0]
            if len(rows := which.nonzero()[0] if which.dtype == np.bool_ else which):
                named.append((rows, _cause(step, finding[1])))
    if named and step.work.judges_shown:
        named += list(_inherited(context.candidates, named))
    return named


def _inherited(candidates: Candidates, named: _Named) -> Iterator[tuple[Ids, Cause]]:
    """What counts against a candidate also counts against its copies, and against the posts that show it."""
    answered_for, posts, hidden = candidates.answered_for(), candidates.posts, dict[tuple[str, On], list[Ids]]()
    for rows, cause in named:
        if len(rows := rows[answered_for[rows]]):
            hidden.setdefault((cause["cause"], cause["on"]), []).append(rows)
    links: tuple[tuple[On, Ids], ...] = (("original", posts.retweeted_tweet_id), ("quoted", posts.quoted_tweet_id))
    for (code, on), parts in hidden.items():
        ids = pick(candidates.ids, np.concatenate(parts))
        heirs = [(on, ids)] + [
            (link, pick(candidates.ids, candidates.nearest_among(ids, to) >= ZERO)) for link, to in links
        ]
        for where, own in heirs:
            yield among(candidates.ids, own).nonzero()[0], {"cause": code, "on": where, "action": "hide"}


def _cause(step: Step, reason: str) -> Cause:
    if not isinstance(reason, Reason):
        return {"cause": step.name, "on": "post", "action": "hide"}
    code, is_warning = as_recorded(reason.cause or step.name), type(reason) is WarnsOf
    cause: Cause = {"cause": code, "on": reason.on, "action": "warn" if is_warning else "hide"}
    if is_warning and code == VIEWER_RULE:
        cause["warning"] = str(reason)
    return cause
