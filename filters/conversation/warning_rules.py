"""The rules of feed_rules that warn, for the selected posts. A warning that a post already has stays."""

import numpy as np

from feedsieve.filters.facts.rule_hits import Judge
from feedsieve.filters.facts.texts import match_words
from feedsieve.filters.machinery.verdict import Verdict
from feedsieve.filters.pre_scoring.feed_rules import RulesFilter
from feedsieve.schemas import Batch, Request


class WarningRules(RulesFilter):
    def applies_to(self, request: Request) -> bool:
        return any(rule["action"] == "warn" for rule in self.live_rules(request))

    def apply(self, request: Request, batch: Batch) -> Verdict:
        rules, verdict = [rule for rule in self.live_rules(request) if rule["action"] == "warn"], Verdict(batch)
        groups = [rule["words"] for rule in rules if rule["words"]]
        unwarned = np.array([warning is None for warning in batch.warnings()])
        for hit in Judge(request, batch).hits(rules, match_words(groups, batch) if groups else []):
            verdict.warnings |= dict.fromkeys((hit.posts & unwarned).nonzero()[0].tolist(), hit.rule["name"])
            unwarned &= ~hit.posts
        return verdict
