"""Drops the posts that one of the operator's rules, or the viewer's, hits."""

from typing import Literal, cast

from feedsieve.config.rules import FeedRulesSettings
from feedsieve.filters.engine.base import Asking, LookupFilter
from feedsieve.filters.engine.queries import Pause
from feedsieve.filters.engine.verdict import Verdict
from feedsieve.filters.facts.rule_hits import Judge, literal
from feedsieve.filters.facts.shown import with_shown
from feedsieve.filters.facts.tags import depends_on_follows
from feedsieve.filters.facts.texts import Matches, match_words
from feedsieve.filters.pre_scoring import muted_keyword
from feedsieve.schemas import Batch, Request
from feedsieve.schemas.model.records import NO_IDS, Rule

_TAG_LISTS: tuple[Literal["tags", "unless_tags"], ...] = ("tags", "unless_tags")


class RulesFilter(LookupFilter):
    def __init__(self, settings: FeedRulesSettings) -> None:
        self._operators = [cast(Rule, rule.model_dump()) for rule in settings.rules]

    def live_rules(self, request: Request) -> list[Rule]:
        return [
            rule
            for rule in (*self._operators, *request.user_features.rules)
            if rule["expires_at_ms"] is None or rule["expires_at_ms"] > request.requested_at_ms
        ]


class DroppingRules(RulesFilter):
    def applies_to(self, request: Request) -> bool:
        return bool(self.live_rules(request))

    def features_for(self, request: Request) -> tuple[str, ...]:
        by_follows = any(depends_on_follows(rule[name]) for rule in self.live_rules(request) for name in _TAG_LISTS)
        return ("rules", "followed_user_ids") if by_follows else ("rules",)

    def ask(self, request: Request, batch: Batch) -> Asking:
        rules, verdict = [rule for rule in self.live_rules(request) if rule["action"] != "warn"], Verdict(batch)
        matches: list[Matches] = []
        if groups := [rule["words"] for rule in rules if rule["words"]]:
            *matches, batch.memo[muted_keyword.MATCHES] = match_words(
                [*groups, request.user_features.muted_keywords], with_shown(batch)
            )
        judge, of_rules = Judge(request, batch), iter(matches)
        follows_are_unknown = "followed_user_ids" in request.unknown_features
        for rule in rules:
            yield Pause()
            is_guess = follows_are_unknown and depends_on_follows(rule["tags"])
            outage = ", judged without the viewer's follows, which could not be read" if is_guess else ""
            for posts, what, evidence in judge.hits(rule, next(of_rules) if rule["words"] else None, verdict.keep):
                verdict.remove(posts, f'the rule "{literal(rule["name"], evidence)}" hit: {what}{outage}', evidence)
                verdict.has_withheld |= is_guess
        # With follows missing, a rule on strangers already hits all that it could. One that spares them does not.
        if follows_are_unknown and "rules" not in request.unknown_features:
            verdict.at_risk = None if any(depends_on_follows(rule["unless_tags"]) for rule in rules) else NO_IDS
        return verdict
