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


class Policy(Section):
    version: Literal[1] = 1
    withheld_prefix: str = Field("withheld:", min_length=1)
    labels: dict[str, Rule]
    unknown: Rule

    def action(self, label: str, level: Level, sensitive_media: str, country_code: str | None) -> Action:
        if label not in self.labels and label.startswith(self.withheld_prefix):
            withheld_in = label.removeprefix(self.withheld_prefix).upper()
            return "drop" if country_code and withheld_in == country_code.upper() else "allow"
        action: Action = getattr(getattr(self.labels.get(label, self.unknown), level), sensitive_media)
        return action


def load_policy(path: str) -> Policy:
    file = Path(path) if path else DEFAULT_POLICY
    return validate(Policy, read_toml(file), f"{file}: ")
