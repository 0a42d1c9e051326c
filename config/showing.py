"""The settings as a document that may be pasted anywhere."""

import re
from typing import Any

from pydantic import SecretStr

from feedsieve.config.changes import Tree, fixed_part, profiles_part, rules_part
from feedsieve.config.loading import merged
from feedsieve.config.settings import Settings

_HIDDEN = "***"
_URL = re.compile(r"(?P<scheme>[\w+]+://)(?P<login>[^/?#]*@)?(?P<hosts>[^/?#@]*)(?P<path>[^?#@]*)(?P<query>[?#][^@]*)?")


def shown(settings: Settings) -> Tree:
    """Shaped like the file, with `digest` and `policy` added. A profile has what differs from the rest."""
    outside, profiles = rules_part(settings.rules[None]), profiles_part(settings)
    own = {name: _differences(one, outside) for name, one in profiles.items()}
    for name, one in own.items():
        if "policy" in one:
            one["policy"] = profiles[name]["policy"]  # whole, since it replaces the other
    del outside["share"], outside["share_from"]  # only a profile has these
    outside["filters"]["feed_rules"].pop("extra_rules", None)
    tree = {"digest": settings.digest, **merged(fixed_part(settings), outside), "profiles": own}
    document: Tree = _without_secrets(tree, ())
    return document


def _differences(tree: Tree, base: Tree) -> Tree:
    return {
        key: _differences(one, base[key]) if isinstance(one, dict) and isinstance(base.get(key), dict) else one
        for key, one in tree.items()
        if one != base.get(key)
    }


def _without_secrets(value: Any, keys: tuple[str, ...]) -> Any:
    """A key that is not set is left out, since TOML has no null."""
    match keys, value:
        case ((*_, "filters", _, "options") | ("scoring", "options"), dict()):
            return dict.fromkeys(value, _HIDDEN)  # nothing says which of a user's options are secret
        case (("kafka", "properties", _), _):
            return _HIDDEN
        case ((*_, key), SecretStr()) if value and key.endswith("url"):
            return _without_login(value.get_secret_value(), has_plain_path=keys == ("redis", "url"))
        case (_, SecretStr()):
            return _HIDDEN if value else ""
        case (_, dict()):
            return {key: _without_secrets(one, (*keys, key)) for key, one in value.items() if one is not None}
        case (_, list()):
            return [_without_secrets(one, keys) for one in value]
    return value


def _without_login(url: str, has_plain_path: bool) -> str:
    """A service's key may be in the path or the query. An @ after the host is a password that was not %-encoded."""
    if not (parts := _URL.fullmatch(url.strip())):
        return _HIDDEN
    path = parts["path"] if has_plain_path or parts["path"] in ("", "/") else f"/{_HIDDEN}"
    login, query = f"{_HIDDEN}@" if parts["login"] else "", f"?{_HIDDEN}" if parts["query"] else ""
    return f"{parts['scheme']}{login}{parts['hosts']}{path}{query}"
