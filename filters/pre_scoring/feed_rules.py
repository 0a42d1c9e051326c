"""Drops the posts that one of the operator's rules, or the viewer's, hits."""

from typing import Literal, cast

from feedsieve.config.rules import FeedRulesSettings
from feedsieve.filters.engine.context import Context
from feedsieve.filters.engine.findings import Findings, Withheld
from feedsieve.filters.engine.roles import Hydrator, LookupFilter
from feedsieve.filters.facts.rule_hits import RuleJudge, literal
from feedsieve.filters.facts.tags import depends_on_follows
from feedsieve.filters.facts.texts import Matches, match_words
from feedsieve.schemas import Request
from feedsieve.schemas.columns.columns import Columns
from feedsieve.schemas.model.records import Mask, Rule

_TAG_LISTS: tuple[Literal["tags", "unless_tags"], ...] = ("tags", "unless_tags")
# Each rule, with the matches of its words if it has any.
RulesWithMatches = list[tuple[Rule, Matches | None]]


class LiveRules(Hydrator[RulesWithMatches]):
    """Gives the operator's and the viewer's rules that have not expired: those that warn, or those that drop."""

    def __init__(self, settings: FeedRulesSettings, warn: bool) -> None:
        self._operators = [cast(Rule, rule.model_dump()) for rule in settings.rules]
        self._warn = warn

    def of(self, request: Request) -> list[Rule]:
        """The live rules of either action."""
        if not (rules := [*self._operators, *request.user_features.rules]):
            return rules
        return [one for one in rules if one["expires_at_ms"] is None or one["expires_at_ms"] > request.requested_at_ms]

    async def hydrate(self, context: Context, posts: Columns) -> RulesWithMatches:
        rules = [rule for rule in self.of(context.request) if (rule["action"] == "warn") == self._warn]
        groups, matches = [rule["words"] for rule in rules if rule["words"]], []
        if groups and self._warn:
            matches = match_words(groups, posts, posts.alive)
        elif groups:
            # The texts are read only once, so the muted words are looked for here too.
            mutes, judged = (
                context.request.user_features.muted_keywords,
                context.candidates.with_shown(posts.alive),
            )
            *matches, context.mute_matches = match_words([*groups, mutes], posts, judged)
        return [(rule, matches.pop(0) if rule["words"] else None) for rule in rules]


class DroppingRules(LookupFilter[RulesWithMatches]):
    def __init__(self, rules: LiveRules) -> None:
        self._rules = rules

    def applies_to(self, request: Request) -> bool:
        return bool(self._rules.of(request))

    def features_for(self, request: Request) -> tuple[str, ...]:
        by_follows = any(depends_on_follows(rule[name]) for rule in self._rules.of(request) for name in _TAG_LISTS)
        return ("rules", "followed_user_ids") if by_follows else ("rules",)

    def judge(self, context: Context, posts: Columns, rules: RulesWithMatches) -> Findings:
        judge = RuleJudge(context.request, context.candidates, posts)
        for rule, matches in rules:
            yield None
            is_guess = "followed_user_ids" in context.unknown_features and depends_on_follows(rule["tags"])
            for hit, what, evidence in judge.hits(rule, matches, posts.alive):
                reason = f'the rule "{literal(rule["name"], evidence)}" hit: {what}'
                if is_guess:
                    reason = Withheld(f"{reason}, judged without the viewer's follows, which could not be read")
                yield hit, reason, evidence

    def at_risk(self, context: Context, posts: Columns) -> Mask | None:
        """With follows missing, a rule on strangers already hits all that it could. One that spares them does not."""
        rules = (rule for rule in self._rules.of(context.request) if rule["action"] != "warn")
        spares_strangers = any(depends_on_follows(rule["unless_tags"]) for rule in rules)
        return posts.alive if spares_strangers or "rules" in context.unknown_features else None
