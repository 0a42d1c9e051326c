"""Loads users' own filters, and puts each in its place."""

import inspect
from collections.abc import Sequence

from feedsieve.config import SettingsError
from feedsieve.config.import_paths import import_class
from feedsieve.config.rules import PluginSettings, Rules
from feedsieve.config.toml_files import unknown_key
from feedsieve.filters.engine.base import Filter, PostFilter
from feedsieve.filters.engine.chain import Link


def insert_plugins(chains: Sequence[list[Link]], rules: Rules) -> None:
    """Filters that ask for the same place run in the order of the settings."""
    last_after: dict[str, str] = {}
    for name, settings in rules.filters.items():
        if not isinstance(settings, PluginSettings):
            continue
        link = Link(name, _build(name, settings), settings)
        if settings.after == "feed_size":
            raise SettingsError(f'filters.{name}.after: nothing runs after feed_size; use before = "feed_size"')
        if settings.before:
            chain, index = _find(chains, settings.before, f"filters.{name}.before")
            chain.insert(index, link)
        elif settings.after:
            chain, index = _find(chains, last_after.get(settings.after, settings.after), f"filters.{name}.after")
            chain.insert(index + 1, link)
            last_after[settings.after] = name
        else:
            chains[0].append(link)


def _find(chains: Sequence[list[Link]], name: str, setting: str) -> tuple[list[Link], int]:
    places = {link.name: (chain, index) for chain in chains for index, link in enumerate(chain)}
    # Of two with one name, the user's own is meant.
    places |= {
        link.name: (chain, index)
        for chain in chains
        for index, link in enumerate(chain)
        if isinstance(link.settings, PluginSettings)
    }
    if name not in places:
        raise SettingsError(f"{setting}: {unknown_key(name, places, 'filter')}")
    return places[name]


def _build(name: str, settings: PluginSettings) -> Filter:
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
