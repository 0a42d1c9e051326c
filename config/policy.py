"""The visibility policy: what each label means at each safety level."""

from pathlib import Path
from typing import Any, Literal, get_args

from pydantic import Field, model_validator

from feedsieve.config.toml_files import Section, read_toml, validate

Action = Literal["allow", "warn", "drop"]
Level = Literal["timeline_home", "timeline_home_recommendations"]
LEVELS: tuple[Level, ...] = get_args(Level)
HOME, RECOMMENDATIONS = LEVELS

DEFAULT_POLICY = Path(__file__).with_name("policy.toml")


class _Uniform(Section):
    """May be written as one action, which then holds for every field."""

    @model_validator(mode="before")
    @classmethod
    def _spread(cls, given: Any) -> Any:
        if isinstance(given, str) and given not in get_args(Action):
            raise ValueError(f'{given!r} is not "allow", "warn" or "drop"')
        return dict.fromkeys(cls.model_fields, given) if isinstance(given, str) else given


class BySensitiveMedia(_Uniform):
    hide: Action
    warn: Action
    show: Action


class Rule(_Uniform):
    timeline_home: BySensitiveMedia
    timeline_home_recommendations: BySensitiveMedia


_ALLOW, _DROP = Rule.model_validate("allow"), Rule.model_validate("drop")
_BY_STRICTNESS = get_args(Action)
_AT_LEAST: dict[str, Action] = {"show": "allow", "warn": "warn", "hide": "drop"}
# A shared list counts only for those who chose it, also under a policy that was copied before there were any.
_LISTS = "list:"


class Policy(Section):
    version: Literal[1] = 1
    withheld_prefix: str = Field("withheld:", min_length=1)
    labels: dict[str, Rule]
    unknown: Rule
    _by_prefix: list[tuple[str, Rule | None]]  # longest first

    def action(
        self,
        label: str,
        level: Level,
        sensitive_media: str,
        country_code: str | None,
        choice: str | None = None,
        is_restricted: bool = False,
    ) -> Action:
        """`choice` is the viewer's own for this label: "hide", "warn" or "show"."""
        if not (rule := self._rule_of(label)):
            is_here = country_code and label.removeprefix(self.withheld_prefix).upper() == country_code.upper()
            rule = _DROP if is_here else _ALLOW
        by_media: BySensitiveMedia = getattr(rule, level)
        action: Action = getattr(by_media, "hide" if is_restricted else choice or sensitive_media)
        if choice and (is_restricted or by_media.hide == by_media.warn == by_media.show):
            return max(action, _AT_LEAST[choice], key=_BY_STRICTNESS.index)
        return action

    def names(self, label: str) -> bool:
        return self._rule_of(label) is not self.unknown

    def country_of(self, label: str) -> str | None:
        """The only country in which the label holds, if it is one of those."""
        return None if self._rule_of(label) else label.removeprefix(self.withheld_prefix).upper()

    def _rule_of(self, label: str) -> Rule | None:
        """An exact name wins, and then the longest prefix. None is for what is withheld in a country."""
        if rule := self.labels.get(label):
            return rule
        for prefix, rule in self._by_prefix:
            if label.startswith(prefix):
                return rule
        return self.unknown

    def model_post_init(self, context: Any) -> None:
        named = {name[:-1]: rule for name, rule in self.labels.items() if name.endswith("*")}
        by_prefix = {_LISTS: _ALLOW, self.withheld_prefix: None} | named
        self._by_prefix = sorted(by_prefix.items(), key=lambda pair: -len(pair[0]))


def load_policy(path: str) -> Policy:
    file = Path(path) if path else DEFAULT_POLICY
    return validate(Policy, read_toml(file), f"{file}: ")
