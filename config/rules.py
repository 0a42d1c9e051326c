"""The settings that a profile may override, and that a running worker takes up: selection, filters and the policy."""

from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import (
    AfterValidator,
    Field,
    NonNegativeInt,
    PositiveFloat,
    PositiveInt,
    StrictInt,
    StringConstraints,
    model_validator,
)

from feedsieve.config.policy import Policy, load_policy
from feedsieve.config.toml_files import Section, SettingsError, read_toml, unknown_key, validate


class Selection(Section):
    top_k: PositiveInt
    feed_size: PositiveInt
    refill_up_to: NonNegativeInt
    max_per_author: NonNegativeInt
    order: Literal["score", "newest"]


class FilterSettings(Section):
    enabled: bool = True
    on_error: Literal["keep", "drop"] = "keep"
    shadow: bool = False
    allow_flag_off: bool = True


class AgeSettings(FilterSettings):
    max_age_hours: PositiveFloat
    popular_max_age_hours: PositiveFloat
    popular_engagement: NonNegativeInt | None = None


def _fits_an_id(text: str) -> str:
    if not 0 < len(text.encode()) <= 512:
        raise ValueError("a string id must have 1 to 512 bytes")
    return text


_Id = Annotated[StrictInt, Field(ge=-(2**63), lt=2**63)] | Annotated[str, AfterValidator(_fits_an_id)]


class FeedRule(Section):
    """As a viewer's rule. An empty list is no condition."""

    name: Annotated[str, StringConstraints(strip_whitespace=True, min_length=1, max_length=200)]
    words: list[str] = Field(default_factory=list)
    author_ids: list[_Id] = Field(default_factory=list)
    user_ids: list[_Id] = Field(default_factory=list)
    post_ids: list[_Id] = Field(default_factory=list)
    tags: list[str] = Field(default_factory=list)
    unless_tags: list[str] = Field(default_factory=list)
    any_tags: list[str] = Field(default_factory=list, max_length=10_000)
    action: Literal["drop", "warn"] = "drop"
    expires_at_ms: int | None = None
    shadow: bool = False

    def all_tags(self) -> list[str]:
        return [*self.tags, *self.unless_tags, *self.any_tags]

    @model_validator(mode="after")
    def _can_hit(self) -> "FeedRule":
        if not (self.words or self.author_ids or self.user_ids or self.post_ids or self.all_tags()):
            raise ValueError(
                "it has no condition; give words, author_ids, user_ids, post_ids, tags, unless_tags or any_tags"
            )
        if not all(text.strip() for text in (*self.words, *self.all_tags())):
            raise ValueError("a word or a tag is blank")
        if self.expires_at_ms is not None and not 10**10 <= self.expires_at_ms < 10**15:
            raise ValueError("expires_at_ms: give Unix milliseconds")
        return self


class FeedRulesSettings(FilterSettings):
    rules: list[FeedRule] = Field(default_factory=list)
    extra_rules: list[FeedRule] = Field(default_factory=list)

    def in_force(self) -> list[FeedRule]:
        return [*self.rules, *self.extra_rules]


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


class DedupContentSettings(FilterSettings):
    enabled: bool = False


class PluginSettings(FilterSettings):
    path: str
    in_check: bool = False
    before: str = ""
    after: str = ""
    timeout_seconds: float = Field(default=5.0, gt=0, le=86_400)
    options: dict[str, Any] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _has_one_place(self) -> "PluginSettings":
        if self.before and self.after:
            raise ValueError("give before or after, not both")
        return self


DEFAULTS = Path(__file__).with_name("default.toml")
_DEFAULT_FILTERS = read_toml(DEFAULTS)["filters"]
# A built-in filter is one with a section in the defaults. These have settings beside those of every filter.
BUILT_IN: dict[str, type[FilterSettings]] = dict.fromkeys(_DEFAULT_FILTERS, FilterSettings) | {
    "age": AgeSettings,
    "feed_rules": FeedRulesSettings,
    "retweet_deduplication": RetweetSettings,
    "previously_served_posts": ServedSettings,
    "author_gate": AuthorGateSettings,
    "vf": VisibilityFilterSettings,
    # It has no section there, which would give a user's own filter of that name its defaults and its place.
    "dedup_content": DedupContentSettings,
}


class _OwnPolicy(Section):
    policy: str


class _UncheckedRules(Section):
    selection: Selection
    filters: dict[str, dict[str, Any]]
    visibility: _OwnPolicy
    share: float = Field(default=0, ge=0, le=1)
    share_from: float = Field(default=0, ge=0, le=1)


class Rules(Section):
    selection: Selection
    filters: dict[str, FilterSettings]
    policy: Policy
    policy_file: str  # "" for the default one
    share: float
    share_from: float


def with_every_filter(given: dict[str, dict[str, Any]]) -> dict[str, dict[str, Any]]:
    return given | {name: {} for name in BUILT_IN if name not in given}


def operators_rules(rules: Rules) -> list[FeedRule]:
    """A user's own filter may have the name feed_rules, and then there are none."""
    own = rules.filters["feed_rules"]
    return own.in_force() if isinstance(own, FeedRulesSettings) else []


def check_rules(given: dict[str, Any], where: str, base: Rules | None = None) -> Rules:
    """`base` is what holds outside any profile, if this is a profile."""
    unchecked = validate(_UncheckedRules, given, where)
    if not base and "extra_rules" in unchecked.filters.get("feed_rules", ()):
        raise SettingsError("filters.feed_rules.extra_rules: only a profile has these; here, add to rules")
    filters = {}
    for name, values in with_every_filter(unchecked.filters).items():
        if name == "author_cap" and "path" not in values:
            raise SettingsError(f"{where}filters.{name}: set it as max_per_author under [selection]")
        if name in ("top_k", "feed_size"):
            raise SettingsError(f"{where}filters.{name}: set it as {name} under [selection]")
        if name not in BUILT_IN and "path" not in values:
            problem = unknown_key(name, BUILT_IN, "filter")
            raise SettingsError(f'{where}filters: {problem} (a filter of your own needs path = "module:Class")')
        # A built-in name that comes with no defaults may be one that a user's filter had first.
        is_users_own = name not in BUILT_IN or ("path" in values and not _DEFAULT_FILTERS.get(name))
        filters[name] = validate(PluginSettings if is_users_own else BUILT_IN[name], values, f"{where}filters.{name}.")
    file = unchecked.visibility.policy
    return Rules(
        selection=unchecked.selection,
        filters=filters,
        policy=base.policy if base and base.policy_file == file else load_policy(file),
        policy_file=file,
        share=unchecked.share,
        share_from=unchecked.share_from,
    )
