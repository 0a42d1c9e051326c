"""Drops the posts that one of the operator's rules, or the viewer's, hits."""

from typing import NamedTuple, cast

from feedsieve.config.rules import FeedRulesSettings
from feedsieve.filters.engine.context import Context
from feedsieve.filters.engine.findings import Findings
from feedsieve.filters.engine.roles import Hydrator, LookupFilter
from feedsieve.filters.facts.reasons import RULE, VIEWER_RULE, Reason, Withheld
from feedsieve.filters.facts.rule_hits import RuleJudge, literal
from feedsieve.filters.facts.tags import depends_on_follows, needed_by
from feedsieve.filters.facts.texts import Matches, match_words
from feedsieve.schemas import Request
from feedsieve.schemas.columns.columns import Columns
from feedsieve.schemas.model.records import Mask, Rule
from feedsieve.schemas.model.tag_patterns import TagList


class RuleInForce(NamedTuple):
    rule: Rule
    cause: str = VIEWER_RULE
    is_shadow: bool = False


# Each rule, with the matches of its words if it has any.
RulesWithMatches = list[tuple[RuleInForce, Matches | None]]


class LiveRules(Hydrator[RulesWithMatches]):
    """Gives the operator's and the viewer's rules that have not expired: those that warn, or those that drop."""

    def __init__(self, settings: FeedRulesSettings, warn: bool) -> None:
        self._operators = [
            RuleInForce(
                cast(Rule, rule.model_dump() | {"any_tags": TagList(rule.any_tags)}), RULE + rule.name, rule.shadow
            )
            for rule in settings.in_force()
        ]
        self._warn = warn

    def of(self, request: Request) -> list[RuleInForce]:
        """The live rules of either action."""
        if not (rules := [*self._operators, *map(RuleInForce, request.user_features.rules)]):
            return rules
        return [one for one in rules if (end := one.rule["expires_at_ms"]) is None or end > request.requested_at_ms]

    async def hydrate(self, context: Context, posts: Columns) -> RulesWithMatches:
        rules = [one for one in self.of(context.request) if (one.rule["action"] == "warn") == self._warn]
        groups, matches = [one.rule["words"] for one in rules if one.rule["words"]], []
        if groups and self._warn:
            matches = match_words(groups, posts, posts.alive, context.lists_every_cause)
        elif groups:
            # The texts are read only once, so the muted words are looked for here too.
            mutes, judged = (
                context.request.user_features.muted_keywords,
                context.candidates.with_shown(posts.alive),
            )
            *matches, context.mute_matches = match_words([*groups, mutes], posts, judged, context.lists_every_cause)
        return [(one, matches.pop(0) if one.rule["words"] else None) for one in rules]


class DroppingRules(LookupFilter[RulesWithMatches]):
    def __init__(self, rules: LiveRules) -> None:
        self._rules = rules

    def applies_to(self, request: Request) -> bool:
        return bool(self._rules.of(request))

    def features_for(self, request: Request) -> tuple[str, ...]:
        by_follows = any(
            depends_on_follows([*needed_by(one), *(one["unless_tags"] or ())]) for one in self._acting(request)
        )
        return ("rules", "followed_user_ids") if by_follows else ("rules",)

    def judge(self, context: Context, posts: Columns, rules: RulesWithMatches) -> Findings:
        judge = RuleJudge(context.request, context.candidates, posts)
        for (rule, cause, is_shadow), matches in rules:
            yield None
            is_guess = "followed_user_ids" in context.unknown_features and depends_on_follows(needed_by(rule))
            for hit, what, evidence, on in judge.hits(rule, matches, posts.alive, cause != VIEWER_RULE):
                reason = f'the rule "{literal(rule["name"], evidence)}" hit: {what}'
                if is_guess:
                    reason += ", judged without the viewer's follows, which could not be read"
                yield hit, (Withheld if is_guess else Reason).of(cause, reason, on, is_shadow), evidence

    def at_risk(self, context: Context, posts: Columns) -> Mask | None:
        """With follows missing, a rule on strangers already hits all that it could. One that spares them does not."""
        rules = (rule for rule in self._acting(context.request) if rule["action"] != "warn")
        spares_strangers = any(depends_on_follows(rule["unless_tags"]) for rule in rules)
        return posts.alive if spares_strangers or "rules" in context.unknown_features else None

    def _acting(self, request: Request) -> list[Rule]:
        """A rule in shadow must not degrade a feed, or hold a post back, for want of what it reads."""
        return [one.rule for one in self._rules.of(request) if not one.is_shadow]
