"""The rules of feed_rules that warn, for the selected posts. A warning that a post already has stays."""

from feedsieve.filters.engine.context import Context
from feedsieve.filters.engine.findings import Findings
from feedsieve.filters.engine.roles import LookupFilter
from feedsieve.filters.facts.reasons import VIEWER_RULE, WarnsOf
from feedsieve.filters.facts.rule_hits import RuleJudge
from feedsieve.filters.pre_scoring.feed_rules import LiveRules, RulesWithMatches
from feedsieve.schemas import Request
from feedsieve.schemas.columns.columns import Columns


class WarningRules(LookupFilter[RulesWithMatches]):
    needs_selection = True

    def __init__(self, rules: LiveRules) -> None:
        self._rules = rules

    def applies_to(self, request: Request) -> bool:
        return "warn" in [one.rule["action"] for one in self._rules.of(request)]

    def judge(self, context: Context, posts: Columns, rules: RulesWithMatches) -> Findings:
        judge = RuleJudge(context.request, context.candidates, posts)
        for (rule, cause, is_shadow), matches in rules:
            yield None
            for hit in judge.hits(rule, matches, posts.alive, cause != VIEWER_RULE):
                yield hit.posts, WarnsOf.of(cause, rule["name"], hit.on, is_shadow)
