"""Loads users' own filters, and puts each in its place."""

import inspect
from collections.abc import Callable, Sequence
from functools import partial

from feedsieve.config import SettingsError
from feedsieve.config.import_paths import import_class
from feedsieve.config.rules import PluginSettings, Rules
from feedsieve.config.toml_files import unknown_key
from feedsieve.filters.engine.context import Context
from feedsieve.filters.engine.findings import Findings
from feedsieve.filters.engine.roles import Hydrator, LookupFilter
from feedsieve.filters.engine.steps import Step
from feedsieve.filters.engine.users import Filter, PostFilter
from feedsieve.filters.engine.verdict import Verdict, checked_mask
from feedsieve.schemas import Request
from feedsieve.schemas.columns.columns import Columns

# It gives the user's filter of that name and those settings.
BuildFilter = Callable[[str, PluginSettings], Filter]


class UsersFilter(Hydrator[object], LookupFilter[object]):
    """A user's filter may do I/O, so calling it is a hydrator's work, and its result is the facts."""

    needs_selection = True

    def __init__(self, own: Filter, timeout_seconds: float) -> None:
        self.own, self._timeout_seconds = own, timeout_seconds

    def applies_to(self, request: Request) -> bool:
        return self.own.applies_to(request)

    def features_for(self, request: Request) -> tuple[str, ...]:
        return self.own.needs_features

    async def hydrate(self, context: Context, posts: Columns) -> object:
        call = partial(self.own.apply, context.request, posts.as_batch())
        return await context.lookups.call_users_code(call, self._timeout_seconds)

    def judge(self, context: Context, posts: Columns, facts: object) -> Findings:
        if not isinstance(facts, Verdict):
            return [(~checked_mask(facts, len(posts)), "no reason was given")]
        checked_mask(facts.keep, len(posts))
        return facts.groups


def insert_plugins(stages: Sequence[list[Step]], rules: Rules, build: BuildFilter) -> None:
    """Filters that ask for the same place run in the order of the settings."""
    last_after: dict[str, str] = {}
    for name, settings in rules.filters.items():
        if not isinstance(settings, PluginSettings):
            continue
        work = UsersFilter(build(name, settings), settings.timeout_seconds)
        step = Step(name, work, settings, work, about=type(work.own).__doc__ or " ")
        if settings.after == "feed_size":
            raise SettingsError(f'filters.{name}.after: nothing runs after feed_size; use before = "feed_size"')
        if settings.before:
            steps, index = _find(stages, settings.before, f"filters.{name}.before")
            steps.insert(index, step)
        elif settings.after:
            steps, index = _find(stages, last_after.get(settings.after, settings.after), f"filters.{name}.after")
            steps.insert(index + 1, step)
            last_after[settings.after] = name
        else:
            stages[0].append(step)


def _find(stages: Sequence[list[Step]], name: str, setting: str) -> tuple[list[Step], int]:
    places = {step.name: (steps, index) for steps in stages for index, step in enumerate(steps)}
    # Of two with one name, the user's own is meant.
    places |= {
        step.name: (steps, index)
        for steps in stages
        for index, step in enumerate(steps)
        if isinstance(step.settings, PluginSettings)
    }
    if name not in places:
        raise SettingsError(f"{setting}: {unknown_key(name, places, 'filter')}")
    return places[name]


def build_filter(name: str, settings: PluginSettings) -> Filter:
    found = import_class(settings.path, f"filters.{name}.path")
    if not (isinstance(found, type) and issubclass(found, Filter)):
        raise SettingsError(f"filters.{name}.path: {settings.path} is not a subclass of Filter or PostFilter")
    if inspect.iscoroutinefunction(getattr(found, "reject", None)) and found.apply is PostFilter.apply:
        raise SettingsError(
            f"filters.{name}.path: the reject of {settings.path} is async, which would be a lookup for each post; "
            "subclass Filter and write `async def apply`, with one lookup for the batch"
        )
    if inspect.iscoroutinefunction(found.applies_to):
        raise SettingsError(f"filters.{name}.path: the applies_to of {settings.path} is async; only apply may be")
    try:
        return found(**settings.options)
    except Exception as error:
        raise SettingsError(f"filters.{name}: cannot create it: {type(error).__name__}: {error}") from None
