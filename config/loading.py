"""Layers the settings: the defaults, then a TOML file, then FEEDSIEVE_* variables."""

import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from feedsieve.config.policy import load_policy
from feedsieve.config.rules import BUILT_IN, PluginSettings, check_rules
from feedsieve.config.settings import Settings
from feedsieve.config.toml_files import SettingsError, read_toml, unknown_key, validate

DEFAULTS = Path(__file__).with_name("default.toml")

_PREFIX = "FEEDSIEVE_"
_OTHER_VARIABLES = {"FEEDSIEVE_CONFIG", "FEEDSIEVE_CACHE_DIR", "FEEDSIEVE_PURE_PYTHON"}
_LISTS = {"allowed_hosts", "blocked_countries"}
_PATHS = [
    ("visibility", "policy"),
    ("schemas", "folder"),
    ("kafka", "ca_file"),
    ("kafka", "cert_file"),
    ("kafka", "key_file"),
    ("redis", "ca_file"),
]

Tree = dict[str, Any]


def load_settings(
    path: str | Path | None = None, overrides: Mapping[str, Any] | None = None, environ: Mapping[str, str] | None = None
) -> Settings:
    """`path` defaults to FEEDSIEVE_CONFIG. `overrides` is shaped like the file, and beats everything."""
    environ = os.environ if environ is None else environ
    tree = read_toml(DEFAULTS)
    sections = list(tree)
    if path := path or environ.get("FEEDSIEVE_CONFIG"):
        tree = merged(tree, _read_file(Path(path)))
    tree = merged(merged(tree, _from_variables(tree, environ)), overrides or {})
    for key, value in tree.items():
        if key not in sections:
            raise SettingsError(unknown_key(key, sections, "setting"))
        if key != "scorer" and not isinstance(value, dict):
            raise SettingsError(f"{key}: expected a [{key}] section")

    base = {"selection": tree.pop("selection"), "filters": tree.pop("filters")}
    rules: dict[str | None, Any] = {None: check_rules(base, "")}
    for name, profile in tree.pop("profiles").items():
        if not isinstance(profile, dict):
            raise SettingsError(f"profiles.{name}: expected a [profiles.{name}] section")
        rules[name] = check_rules(merged(base, profile), f"profiles.{name}.")
    return validate(Settings, {**tree, "rules": rules, "policy": load_policy(str(tree["visibility"]["policy"]))})


def merged(base: Mapping[str, Any], over: Mapping[str, Any]) -> Tree:
    result = dict(base)
    for key, value in over.items():
        both_tables = isinstance(value, Mapping) and isinstance(result.get(key), Mapping)
        result[key] = merged(result[key], value) if both_tables else value
    return result


def _read_file(path: Path) -> Tree:
    """Paths in a file are relative to that file."""
    tree = read_toml(path)
    for name, key in _PATHS:
        section = tree.get(name)
        if isinstance(section, dict) and isinstance(section.get(key), str) and section[key]:
            section[key] = str(path.parent / section[key])
    return tree


def _from_variables(tree: Tree, environ: Mapping[str, str]) -> Tree:
    known = {_PREFIX + "_".join(keys).upper(): keys for keys in _key_paths(tree, ())}
    result: Tree = {}
    for variable, text in environ.items():
        if not variable.startswith(_PREFIX) or variable in _OTHER_VARIABLES:
            continue
        keys = known.get(variable) or known.get(variable.replace("__", "_"))
        if keys is None:
            raise SettingsError(unknown_key(variable, [*known, *_OTHER_VARIABLES], "variable"))
        value: Any = text.replace(",", " ").split() if keys[-1] in _LISTS else text
        for key in reversed(keys):
            value = {key: value}
        result = merged(result, value)
    return result


def _key_paths(tree: Tree, above: tuple[str, ...]) -> Iterator[tuple[str, ...]]:
    if above[-2:-1] == ("filters",):
        yield from ((*above, key) for key in BUILT_IN.get(above[-1], PluginSettings).model_fields)
        return
    for key, value in tree.items():
        if isinstance(value, dict):
            yield from _key_paths(value, (*above, key))
        else:
            yield (*above, key)
