"""Layers the settings: the defaults, then a TOML file, then FEEDSIEVE_* variables."""

import os
import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from feedsieve.config.redis_url import without_password
from feedsieve.config.rules import BUILT_IN, DEFAULTS, PluginSettings, Rules, check_rules, with_every_filter
from feedsieve.config.service_links import service_link_variables
from feedsieve.config.settings import Settings
from feedsieve.config.shares import arms_of
from feedsieve.config.toml_files import SettingsError, read_toml, unknown_key, validate

_PREFIX = "FEEDSIEVE_"
_OTHER_VARIABLES = {"FEEDSIEVE_CONFIG", "FEEDSIEVE_CACHE_DIR", "FEEDSIEVE_PURE_PYTHON"}
_LISTS = {"allowed_hosts", "blocked_countries"}
# The sections of [kafka] that take any key, each with what an underscore stands for in a variable's name.
_OPEN_SECTIONS = {"topics": "-", "properties": "."}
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
    tree = _overlaid(tree, _from_variables(tree, environ))
    tree = _overlaid(tree, overrides or {})
    for key, value in tree.items():
        if key not in sections:
            raise SettingsError(unknown_key(key, sections, "setting"))
        if key != "scorer" and not isinstance(value, dict):
            raise SettingsError(f"{key}: expected a [{key}] section")

    base = _inherited(tree)
    outside = check_rules(base, "")
    rules: dict[str | None, Rules] = {None: outside}
    for name, profile in tree["profiles"].items():
        if not isinstance(profile, dict):
            raise SettingsError(f"profiles.{name}: expected a [profiles.{name}] section")
        rules[name] = check_rules(merged(base, profile), f"profiles.{name}.", outside)
    arms_of(rules)
    rest = {key: value for key, value in tree.items() if key not in ("selection", "filters", "profiles")}
    return validate(Settings, {**rest, "rules": rules, "policy": outside.policy})


def _inherited(tree: Tree) -> Tree:
    """What a profile takes over from outside it."""
    visibility = tree["visibility"]
    policy = {"policy": visibility["policy"]} if isinstance(visibility, dict) else {}
    return {"selection": tree["selection"], "filters": tree["filters"], "visibility": policy}


def merged(base: Mapping[str, Any], over: Mapping[str, Any]) -> Tree:
    result = dict(base)
    for key, value in over.items():
        both_tables = isinstance(value, Mapping) and isinstance(result.get(key), Mapping)
        result[key] = merged(result[key], value) if both_tables else value
    return result


def _overlaid(tree: Tree, layer: Mapping[str, Any]) -> Tree:
    """A password in redis.url beats redis.password, unless that comes from a later layer."""
    result, redis = merged(tree, layer), layer.get("redis")
    has_later_password = isinstance(redis, Mapping) and redis.get("password") and "url" not in redis
    if has_later_password and isinstance(url := result["redis"].get("url"), str):
        return merged(result, {"redis": {"url": without_password(url)}})
    return result


def _read_file(path: Path) -> Tree:
    """Paths in a file are relative to that file."""
    tree = read_toml(path)
    places = [(tree.get(name), key) for name, key in _PATHS]
    places += [(profile.get("visibility"), "policy") for profile in _tables_in(tree.get("profiles")).values()]
    for section, key in places:
        if isinstance(section, dict) and isinstance(section.get(key), str) and section[key]:
            section[key] = str(path.parent / section[key])
    return tree


def _from_variables(tree: Tree, environ: Mapping[str, str]) -> Tree:
    known = {_PREFIX + "_".join(keys).upper(): (keys, old) for keys, old in _settable_keys(tree)}
    not_settings = _OTHER_VARIABLES | service_link_variables(environ)
    result: Tree = {}
    for variable, text in environ.items():
        if not variable.startswith(_PREFIX) or variable in not_settings:
            continue
        if not (found := _in_open_section(variable) or known.get(variable) or known.get(variable.replace("__", "_"))):
            raise SettingsError(unknown_key(variable, [*known, *_OTHER_VARIABLES], "variable"))
        keys, old = found
        value: Any = text.replace(",", " ").split() if keys[-1] in _LISTS else text
        if "filters" in keys and "options" in keys[keys.index("filters") + 2 : -1]:
            value = text if isinstance(old, str) else _as_in_toml(variable, text)
        for key in reversed(keys):
            value = {key: value}
        result = merged(result, value)
    return result


def _in_open_section(variable: str) -> tuple[tuple[str, ...], None] | None:
    match variable.removeprefix(_PREFIX).replace("__", "_").lower().split("_"):
        case ["kafka", section, *words] if section in _OPEN_SECTIONS and words:
            return ("kafka", section, _OPEN_SECTIONS[section].join(words)), None
    return None


def _as_in_toml(variable: str, text: str) -> Any:
    """No model gives the options of a user's filter their types."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        raise SettingsError(f"{variable}: write the value as in the file, such as 5, true or [1, 2]") from None


def _settable_keys(tree: Tree) -> Iterator[tuple[tuple[str, ...], Any]]:
    """The path of each key, and its value so far. A profile has every key that it inherits."""
    yield from _leaves(_with_every_filter_key({key: one for key, one in tree.items() if key != "profiles"}), ())
    base = _inherited(tree) | {"share": None, "share_from": None}
    for name, profile in _tables_in(tree["profiles"]).items():
        yield from _leaves(_with_every_filter_key(merged(base, profile)), ("profiles", name))


def _with_every_filter_key(tree: Tree) -> Tree:
    filters = {}
    for name, given in with_every_filter(_tables_in(tree["filters"])).items():
        model = PluginSettings if "path" in given else BUILT_IN.get(name, PluginSettings)
        filters[name] = dict.fromkeys(model.model_fields) | given
    return tree | {"filters": filters}


def _tables_in(section: object) -> dict[str, Tree]:
    """Anything else is refused later, by name."""
    return {name: one for name, one in section.items() if isinstance(one, dict)} if isinstance(section, dict) else {}


def _leaves(tree: Tree, above: tuple[str, ...]) -> Iterator[tuple[tuple[str, ...], Any]]:
    for key, value in tree.items():
        if isinstance(value, dict):
            yield from _leaves(value, (*above, key))
        else:
            yield (*above, key), value
