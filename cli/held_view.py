"""Shows a person what the tables hold, and what the policy makes of a label."""

import json
from collections.abc import Iterable
from datetime import UTC, datetime
from typing import Any, get_args

from feedsieve.cli.output import say
from feedsieve.config import Settings
from feedsieve.config.policy import LEVELS, Policy
from feedsieve.schemas.model.records import Record, SensitiveMedia
from feedsieve.streams.tables.reader import Stale

_MOST_ITEMS = 20


def spell_time(time_ms: int) -> str:
    try:
        return f"{datetime.fromtimestamp(time_ms // 1000, UTC):%Y-%m-%d %H:%M:%S} UTC"
    except (ValueError, OverflowError, OSError):
        return f"{time_ms} ms"


def counted(count: int, thing: str) -> str:
    return f"{count:,} {thing}{'' if count == 1 else 's'}"


def show_row(row: Record) -> None:
    """Its plain values are on one line, and each list or object is on a line below."""
    given = {name: value for name, value in row.items() if value not in (None, [])}
    plain = {name: value for name, value in given.items() if not isinstance(value, list | dict)}
    say(f"  - {_spell(plain)}".rstrip())
    for name, value in given.items():
        if isinstance(value, list) and isinstance(value[0], dict):
            say(f"    {name}:")
            for line in _first(value):
                say(f"      {line}")
        elif name not in plain:
            say(f"    {name}: {_spell(value)}")


def show_stale(stale: Iterable[Stale]) -> None:
    for one in stale:
        say(f"Rows may be missing or out of date: {one['reason']}.", "yellow")


def verdicts_on(label: str, settings: Settings) -> list[Record]:
    """The first is for requests with no profile, and one follows for each profile whose policy judges otherwise."""
    if settings.visibility.service_url:
        return []
    by_profile = {profile: _verdict(label, rules.policy) for profile, rules in settings.rules.items()}
    return [
        {"label": label, "profile": profile, **verdict}
        for profile, verdict in by_profile.items()
        if profile is None or verdict != by_profile[None]
    ]


def spell_verdicts(verdicts: list[Record]) -> str:
    if not verdicts:
        return "the policy does not judge it, since visibility.service_url is set"
    return ". ".join(map(_spell_verdict, verdicts))


def _verdict(label: str, policy: Policy) -> Record:
    country = policy.country_of(label)
    actions: Record = {
        level: {media: policy.action(label, level, media, country) for media in get_args(SensitiveMedia)}
        for level in LEVELS
    }
    return {"is_named": policy.names(label), "only_in_country": country, **actions}


def _spell_verdict(verdict: Record) -> str:
    home, other = (_spell_actions(verdict[level]) for level in LEVELS)
    text = f"{home} everywhere" if home == other else f"in network {home}; out of network {other}"
    if verdict["only_in_country"]:
        text = f"{home} in {verdict['only_in_country']}, and allow elsewhere"
    start = f"In the profile {verdict['profile']}: " if verdict["profile"] else ""
    return start + text + ("" if verdict["is_named"] else " (the policy does not name it)")


def _spell_actions(by_media: dict[str, str]) -> str:
    if len(actions := set(by_media.values())) == 1:
        return actions.pop()
    return f"{'/'.join(by_media.values())} for sensitive_media {'/'.join(by_media)}"


def _first(items: list[Any]) -> list[str]:
    more = [f"and {len(items) - _MOST_ITEMS:,} more"] if len(items) > _MOST_ITEMS else []
    return [*map(_spell, items[:_MOST_ITEMS]), *more]


def _spell(value: Any) -> str:
    if isinstance(value, dict):
        return "  ".join(_spell_field(*field) for field in value.items() if field[1] not in (None, []))
    if isinstance(value, list):
        return f"[{', '.join(_first(value))}]"
    is_one_word = isinstance(value, str) and value.split() == [value] and "," not in value
    return value if is_one_word else json.dumps(value, ensure_ascii=False)


def _spell_field(name: str, value: Any) -> str:
    if name.endswith("_ms") and type(value) is int:
        return f"{name.removesuffix('_ms')}={spell_time(value)}"
    if name.endswith("_base64") and isinstance(value, str):
        return f"{name.removesuffix('_base64')}=({len(value.rstrip('=')) * 3 // 4:,} bytes)"
    return f"{name}={_spell(value)}"
