"""A step is a piece of work in its place in the order, and a report is what it did to one request."""

import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from operator import itemgetter
from typing import Any

import numpy as np

from feedsieve.config.rules import FilterSettings
from feedsieve.filters.engine.failures import Failure
from feedsieve.filters.engine.findings import Group, as_recorded, spell_reason
from feedsieve.filters.engine.roles import Hydrator, Work
from feedsieve.schemas import Id, Request
from feedsieve.schemas.columns.columns import Columns
from feedsieve.schemas.model.records import FilterCount
from feedsieve.schemas.wire.plans import by_hash


@dataclass(slots=True)
class Step:
    name: str  # in the funnel, the flags, the settings and the metrics
    work: Work
    settings: FilterSettings
    hydrator: Hydrator[Any] | None = None
    # A second look under an earlier step's name. It is counted only when it removes a post or fails.
    is_recheck: bool = False
    about: str = ""  # by default the first line of its module's docstring

    def __post_init__(self) -> None:
        if self.work.judges_shown and self.work.needs_selection:
            raise TypeError(f"{self.name} has judges_shown, so it needs the removed posts and takes no selection")
        self.about = (self.about or sys.modules[type(self.work).__module__].__doc__ or "").strip().partition("\n")[0]

    def is_on(self, request: Request) -> bool:
        flag = request.flags.get(self.name)
        if flag is None or not (flag or self.settings.allow_flag_off):
            return self.settings.enabled
        return flag


@dataclass(slots=True)
class Found:
    """What a step found, by what follows from it."""

    removed: list[Group]
    shadowed: Sequence[Group] = ()
    warned: Sequence[Group] = ()


@dataclass(slots=True)
class Report:
    step: Step
    posts: Columns  # to which the groups' indexes refer
    found: Found
    counts: FilterCount
    failure: Failure | None
    is_degraded: bool
    seconds: float

    def reasons(self, groups: Sequence[Group]) -> Iterator[tuple[Id, str]]:
        """The id and the reason of each post in these groups, in the posts' order."""
        named = []
        for rows, reason, evidence in groups:
            string_ids = {} if evidence is None else by_hash(self.posts.string_ids_among(evidence))
            reason = as_recorded(reason)
            for index, row in enumerate(rows.tolist()):
                named.append(
                    (row, spell_reason(reason, None if evidence is None else int(evidence[index]), string_ids))
                )
        named.sort(key=itemgetter(0))
        ids = self.posts.select(np.array([row for row, _ in named], np.int64)).plain_ids()
        return zip(ids, map(itemgetter(1), named), strict=True)
