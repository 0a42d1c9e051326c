"""Tells what a running worker can take up from what needs a restart, and names the keys in which settings differ."""

from collections.abc import Iterator
from typing import Any

from pydantic import BaseModel

from feedsieve.config.rules import Rules
from feedsieve.config.settings import Settings

Tree = dict[str, Any]


def with_rules_of(new: Settings, running: Settings) -> Settings:
    """What is in force once a worker with the `running` settings has taken up the new ones."""
    visibility = running.visibility.model_copy(update={"policy": new.visibility.policy})
    return running.model_copy(update={"rules": new.rules, "policy": new.policy, "visibility": visibility})


def keys_to_restart_for(new: Settings, running: Settings) -> list[str]:
    return list(_differing(fixed_part(running), fixed_part(new)))


def reloaded_keys(old: Settings, new: Settings) -> list[str]:
    """What a profile only takes over from the rest is told once. A rule goes by its name."""
    outside = list(_differing(rules_part(old.rules[None]), rules_part(new.rules[None])))
    before, after = profiles_part(old), profiles_part(new)
    inherited = {f"profiles.{name}.{key}" for name in after for key in outside}
    return outside + [key for key in _differing(before, after, "profiles.") if key not in inherited]


def fixed_part(settings: Settings) -> Tree:
    """All that is read only at start, shaped like the file."""
    tree: Tree = _plain({key: one for key, one in settings if key not in ("rules", "policy")})
    del tree["visibility"]["policy"]
    return tree


def rules_part(rules: Rules) -> Tree:
    """Shaped like a profile in the file, with what its policy file holds under `policy`."""
    tree: Tree = _plain(rules)
    tree["visibility"] = {"policy": tree.pop("policy_file")}
    return tree


def profiles_part(settings: Settings) -> Tree:
    return {name: rules_part(rules) for name, rules in settings.rules.items() if name is not None}


def _plain(value: object) -> Any:
    if isinstance(value, BaseModel | dict):
        return {key: _plain(one) for key, one in dict(value).items()}
    return [_plain(one) for one in value] if isinstance(value, list) else value


def _differing(old: Tree, new: Tree, above: str = "") -> Iterator[str]:
    for key in new | old:
        before, after = old.get(key), new.get(key)
        if before == after or (before != before and after != after):  # an option may be nan
            continue
        if above.endswith("filters.feed_rules.") and key in ("rules", "extra_rules") and None not in (before, after):
            yield from list(_differing(_by_name(before), _by_name(after), f"{above}{key}.")) or [f"{above}{key}"]
        elif isinstance(before, dict) and isinstance(after, dict):
            yield from _differing(before, after, f"{above}{key}.")
        else:
            yield f"{above}{key}"


def _by_name(rules: Any) -> Tree:
    """Several rules may share a name, and are then told as one."""
    named: dict[str, list[Tree]] = {}
    for rule in rules:
        named.setdefault(f'"{rule["name"]}"', []).append(rule)
    return {name: one[0] if len(one) == 1 else one for name, one in named.items()}
