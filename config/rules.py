"""The settings that a profile may override: selection and filters."""

from typing import Annotated, Any, Literal

from pydantic import Field, NonNegativeInt, PositiveFloat, PositiveInt, StringConstraints, model_validator

from feedsieve.config.toml_files import Section, SettingsError, unknown_key, validate


class Selection(Section):
    top_k: PositiveInt
    feed_size: PositiveInt


class FilterSettings(Section):
    enabled: bool = True
    on_error: Literal["keep", "drop"] = "keep"
    shadow: bool = False
    allow_flag_off: bool = True


class AgeSettings(FilterSettings):
    max_age_hours: PositiveFloat
    popular_max_age_hours: PositiveFloat
    popular_engagement: NonNegativeInt | None = None


class RetweetSettings(FilterSettings):
    one_copy: bool


class ServedSettings(FilterSettings):
    always: bool


class AuthorGateSettings(FilterSettings):
    verified: bool | None = None
    min_followers: NonNegativeInt | None = None
    blocked_countries: list[Annotated[str, StringConstraints(pattern="^[A-Za-z]{2}$", to_upper=True)]]
    min_x_score: Annotated[float, Field(ge=0, le=100)] | None = None


class VisibilityFilterSettings(FilterSettings):
    on_lookup_error: Literal["drop_out_of_network", "drop", "keep"]


class PluginSettings(FilterSettings):
    path: str
    before: str = ""
    after: str = ""
    options: dict[str, Any] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _has_one_place(self) -> "PluginSettings":
        if self.before and self.after:
            raise ValueError("give before or after, not both")
        return self


BUILT_IN: dict[str, type[FilterSettings]] = {
    "drop_duplicates": FilterSettings,
    "core_data_hydration": FilterSettings,
    "age": AgeSettings,
    "self_tweet": FilterSettings,
    "retweet_deduplication": RetweetSettings,
    "ineligible_subscription": FilterSettings,
    "previously_seen_posts": FilterSettings,
    "previously_served_posts": ServedSettings,
    "muted_keyword": FilterSettings,
    "author_socialgraph": FilterSettings,
    "author_gate": AuthorGateSettings,
    "vf": VisibilityFilterSettings,
    "dedup_conversation": FilterSettings,
}


class _UncheckedRules(Section):
    selection: Selection
    filters: dict[str, dict[str, Any]]


class Rules(Section):
    selection: Selection
    filters: dict[str, FilterSettings]


def check_rules(given: dict[str, Any], where: str) -> Rules:
    unchecked = validate(_UncheckedRules, given, where)
    filters = {}
    for name, values in unchecked.filters.items():
        if name in Selection.model_fields:
            raise SettingsError(f"{where}filters.{name}: set it as {name} under [selection]")
        if name not in BUILT_IN and "path" not in values:
            problem = unknown_key(name, BUILT_IN, "filter")
            raise SettingsError(f'{where}filters: {problem} (a filter of your own needs path = "module:Class")')
        filters[name] = validate(BUILT_IN.get(name, PluginSettings), values, f"{where}filters.{name}.")
    return Rules(selection=unchecked.selection, filters=filters)
