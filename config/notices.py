"""Finds settings that are valid, but cannot take effect."""

import time
from collections.abc import Iterator
from fnmatch import fnmatchcase
from typing import Any

from feedsieve.config.policy import Rule
from feedsieve.config.rules import DEFAULTS, Rules, operators_rules
from feedsieve.config.settings import Settings
from feedsieve.config.toml_files import read_toml, unknown_key

# Those that follow from a post's fields, and the one that the importers give.
KNOWN_TAGS = (
    *("has:media", "is:by_stranger", "is:out_of_network", "is:quote", "is:reply", "is:reply_to_stranger", "is:repost"),
    "has:poll",
)


def idle_settings(settings: Settings) -> list[str]:
    """What a profile only takes over from the rest is told once."""
    has_source, defaults = bool(settings.authors.source_url or settings.authors.source_class), read_toml(DEFAULTS)
    found = {profile: list(_idle_in(rules, has_source, defaults)) for profile, rules in settings.rules.items()}
    notices = found[None] + [
        f"profiles.{name}.{one}" for name in found for one in found[name] if one not in found[None]
    ]
    for name, rules in settings.rules.items():
        lost = _lost_in(rules, settings.rules[None], uses_policy=not settings.visibility.service_url)
        notices += [f"profiles.{name}.{one}" for one in lost]
    gates: list[Any] = [rules.filters["author_gate"] for rules in settings.rules.values()]
    if has_source and not any(gate.blocked_countries or gate.min_x_score is not None for gate in gates):
        notices.append("authors: the source is never asked, since no author_gate sets blocked_countries or min_x_score")
    if settings.visibility.service_url:
        notices += [
            f"profiles.{name}.visibility.policy: it is not used, since visibility.service_url is set"
            for name, rules in settings.rules.items()
            if rules.policy_file != settings.visibility.policy
        ]
    if settings.decisions.enabled and not settings.decisions.sample_rate:
        notices.append("decisions.enabled: nothing is recorded, since sample_rate is 0")
    if (timeout := settings.scoring.outside_timeout_seconds) and not settings.has_stand_in:
        notices.append('scoring.outside_timeout_seconds: nothing is timed, since scorer is not "external"')
    elif settings.api.enabled and timeout >= settings.api.timeout_seconds:
        notices.append("scoring.outside_timeout_seconds: HTTP calls end sooner, at api.timeout_seconds")
    return notices


def _idle_in(rules: Rules, has_source: bool, defaults: dict[str, Any]) -> Iterator[str]:
    selection = rules.selection
    filters: dict[str, Any] = rules.filters
    if selection.top_k < selection.feed_size:
        yield f"selection.feed_size: a page holds {selection.top_k} posts, since top_k is the lesser"
    if (
        0 < selection.refill_up_to <= selection.top_k
        and selection.refill_up_to != defaults["selection"]["refill_up_to"]
    ):
        yield "selection.refill_up_to: no page is refilled, since it is not over top_k"
    if filters["author_gate"].min_x_score is not None and not has_source:
        yield "filters.author_gate.min_x_score: every author passes, since [authors] sets no source_url or source_class"
    age = filters["age"]
    if age.popular_engagement is None:
        if age.popular_max_age_hours != defaults["filters"]["age"]["popular_max_age_hours"]:
            yield "filters.age.popular_max_age_hours: no post counts as popular, since popular_engagement is not set"
    elif age.popular_max_age_hours <= age.max_age_hours:
        yield "filters.age.popular_engagement: popular posts live no longer, as max_age_hours is at least their limit"
    for rule in operators_rules(rules):
        if rule.expires_at_ms is not None and rule.expires_at_ms <= time.time() * 1000:
            yield f"filters.feed_rules.rules: the rule {rule.name!r} has expired"
        ids = (*rule.author_ids, *rule.user_ids, *rule.post_ids)
        if padded := next((one for one in ids if isinstance(one, str) and one != one.strip()), None):
            yield f"filters.feed_rules.rules: in the rule {rule.name!r}, the id {padded!r} starts or ends with a space"
        yield from (f"filters.feed_rules.rules: in the rule {rule.name!r}, {one}" for one in _odd_tags(rule.all_tags()))
    if operators_rules(rules) and not filters["feed_rules"].enabled:
        yield "filters.feed_rules.rules: no rule runs unless a request's flags switch them on, as enabled = false"
    if rules.share_from and not rules.share:
        yield "share_from: the profile takes no viewers, since its share is 0"
    for name, one in filters.items():
        if one.shadow and not one.enabled:
            yield f"filters.{name}.shadow: it records nothing unless a request's flags switch it on, as enabled = false"


def _lost_in(profile: Rules, base: Rules, uses_policy: bool) -> Iterator[str]:
    """A profile's list of rules and its policy replace those outside it, which is easily taken for adding to them."""
    kept = {rule.name for rule in operators_rules(profile)}
    lost = {repr(rule.name): None for rule in operators_rules(base) if not rule.shadow and rule.name not in kept}
    # A profile with no share is a surface, such as a thread's page, where other rules are the point.
    if lost and profile.share:
        yield (
            f"filters.feed_rules.rules: they replace the list outside, so its share of viewers is without "
            f"{', '.join(lost)}; to add to that list, use extra_rules"
        )
    drop, policy = Rule.model_validate("drop"), profile.policy
    unnamed = [label for label, rule in base.policy.labels.items() if rule == drop and not policy.names(label)]
    if unnamed and uses_policy and policy.unknown != drop:
        yield (
            f"visibility.policy: it replaces the policy outside, and lets through labels that it does not name: "
            f"{', '.join(unnamed)}; name each with the action that you mean"
        )


def _odd_tags(tags: list[str]) -> Iterator[str]:
    """It tells only the first of each kind, since a rule may have thousands."""
    if tag := next((one for one in tags if one.count("*") > 1), None):
        yield f"{tag!r} has several stars; one stands for anything only if it is the only one or the last character"
    of_facts = (one for one in map(str.casefold, tags) if one.startswith(("is:", "has:")))
    if tag := next((one for one in of_facts if not any(fnmatchcase(known, one) for known in KNOWN_TAGS)), None):
        yield f"only a producer could give a post the {unknown_key(tag, KNOWN_TAGS, 'tag')}"
