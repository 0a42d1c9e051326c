"""The rules of feed_rules that warn, for the selected posts. A warning that a post already has stays."""

import numpy as np

from feedsieve.filters.engine.base import Asking
from feedsieve.filters.engine.queries import Pause
from feedsieve.filters.engine.verdict import Verdict
from feedsieve.filters.facts.rule_hits import Judge
from feedsieve.filters.facts.texts import match_words
from feedsieve.filters.pre_scoring.feed_rules import RulesFilter
from feedsieve.schemas import Batch, Request


class WarningRules(RulesFilter):
    def applies_to(self, request: Request) -> bool:
        return any(rule["action"] == "warn" for rule in self.live_rules(request))

    def ask(self, request: Request, batch: Batch) -> Asking:
        rules, verdict = [rule for rule in self.live_rules(request) if rule["action"] == "warn"], Verdict(batch)
        groups = [rule["words"] for rule in rules if rule["words"]]
        judge, of_rules = Judge(request, batch), iter(match_words(groups, batch) if groups else [])
        unwarned = np.array([warning is None for warning in batch.warnings()])
        for rule in rules:
            yield Pause()
            for hit in judge.hits(rule, next(of_rules) if rule["words"] else None, unwarned):
                verdict.warnings |= dict.fromkeys(hit.posts.nonzero()[0].tolist(), rule["name"])
                unwarned &= ~hit.posts
        return verdict
