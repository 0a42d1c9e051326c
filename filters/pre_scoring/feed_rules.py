"""Drops the posts that one of the operator's rules, or the viewer's, hits."""

from typing import cast

from feedsieve.config.rules import FeedRulesSettings
from feedsieve.filters.facts.rule_hits import Judge, literal
from feedsieve.filters.facts.texts import Matches, match_words
from feedsieve.filters.machinery.base import Filter
from feedsieve.filters.machinery.verdict import Verdict
from feedsieve.filters.pre_scoring import muted_keyword
from feedsieve.schemas import Batch, Request
from feedsieve.schemas.records import Rule


class RulesFilter(Filter):
    def __init__(self, settings: FeedRulesSettings) -> None:
        self._operators = [cast(Rule, rule.model_dump()) for rule in settings.rules]

    def live_rules(self, request: Request) -> list[Rule]:
        return [
            rule
            for rule in (*self._operators, *request.user_features.rules)
            if rule["expires_at_ms"] is None or rule["expires_at_ms"] > request.requested_at_ms
        ]


class DroppingRules(RulesFilter):
    needs_features = ("rules",)

    def applies_to(self, request: Request) -> bool:
        return bool(self.live_rules(request))

    def apply(self, request: Request, batch: Batch) -> Verdict:
        rules, verdict = [rule for rule in self.live_rules(request) if rule["action"] != "warn"], Verdict(batch)
        matches: list[Matches] = []
        if groups := [rule["words"] for rule in rules if rule["words"]]:
            *matches, batch.memo[muted_keyword.MATCHES] = match_words(
                [*groups, request.user_features.muted_keywords], batch
            )
        for rule, posts, what, evidence in Judge(request, batch).hits(rules, matches):
            verdict.remove(posts, f'the rule "{literal(rule["name"], evidence)}" hit: {what}', evidence)
        return verdict
