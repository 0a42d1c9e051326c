"""Removes, or warns of, unsafe posts: by upstream verdicts, then by the policy on their labels and those they show."""

from collections.abc import Callable, Generator

import numpy as np

from feedsieve.config.policy import LEVELS, RECOMMENDATIONS, Level, Policy
from feedsieve.config.rules import VisibilityFilterSettings
from feedsieve.filters.engine.context import Context
from feedsieve.filters.engine.findings import Findings, rows_by_reason
from feedsieve.filters.engine.queries import Decision, Subject
from feedsieve.filters.engine.roles import LookupFilter
from feedsieve.filters.facts.candidates import SHOWS_HIDDEN
from feedsieve.filters.facts.reasons import Reason, WarnsOf, Withheld, prefixed
from feedsieve.filters.pre_scoring.core_data_hydration import NO_ID
from feedsieve.filters.visibility.questions import CASES_PER_TURN, Case, Questions
from feedsieve.filters.visibility.safety_facts import SafetyFacts
from feedsieve.schemas import Request
from feedsieve.schemas.columns.columns import Columns

_ALLOW = Decision("allow")
_UNANSWERED = "its labels could not be looked up, and on_lookup_error is {!r}"
_DROPPED_UNANSWERED = {"drop": LEVELS, "drop_out_of_network": (RECOMMENDATIONS,), "keep": ()}

# It gives None where the lookup failed.
_Judge = Callable[[Subject, Level], Decision | None]


class Visibility(LookupFilter[SafetyFacts | None]):
    needs_selection = True
    needs_features = ("followed_user_ids", "sensitive_media")

    def __init__(self, settings: VisibilityFilterSettings, policy: Policy) -> None:
        self._on_lookup_error = settings.on_lookup_error
        self._policy = policy

    def judge(self, context: Context, posts: Columns, facts: SafetyFacts | None) -> Findings:
        yield np.logical_not(posts.tweet_id), NO_ID
        if facts:
            by_policy, questions = self._by_policy(context.request, facts), facts.questions
            drops, warnings, unanswered = yield from _findings(questions, _judge_by(facts, by_policy), by_policy)
            drops = {
                case: prefixed(SHOWS_HIDDEN, reason) for case, reason in questions.passed_up(drops).items()
            } | drops
            warnings, unanswered = questions.passed_up(warnings), questions.passed_up(unanswered)
            is_guess = not set(context.unknown_features).isdisjoint(self.needs_features)
            reasons: list[tuple[int, str]] = []
            for row, case in zip(facts.rows, facts.cases, strict=True):
                if reason := drops.get(case):
                    guess = ", judged without the viewer's follows or choices, which could not be read"
                    reasons.append((row, Withheld(reason + guess) if is_guess else reason))
                elif case in unanswered and case[1] in _DROPPED_UNANSWERED[self._on_lookup_error]:
                    reasons.append((row, Withheld(_UNANSWERED.format(self._on_lookup_error))))
                elif case in warnings:
                    yield np.array([row]), warnings[case]
            yield from rows_by_reason(reasons)

    def at_risk(self, context: Context, posts: Columns) -> None:
        """With the viewer's follows or choices unknown, it has judged by the strictest."""

    def _by_policy(self, request: Request, facts: SafetyFacts) -> Callable[[Subject, Level], Decision]:
        stored, media, country = facts.stored, facts.media, request.country_code
        decided: dict[tuple[int, Level, bool], Decision] = {}

        def strictest(labels: tuple[str, ...], level: Level, on_author: bool) -> Decision:
            """Once for a post that many show, whose labels are then one tuple, which may be long."""
            if (key := (id(labels), level, on_author)) not in decided:
                actions = [Decision(self._policy.action(one, level, media, country), one, on_author) for one in labels]
                decided[key] = _strictest(actions)
            return decided[key]

        def by_policy(subject: Subject, level: Level) -> Decision:
            of_post, of_author = stored.get(("post", subject.tweet_id)), stored.get(("author", subject.author_id or 0))
            held = (subject.labels, False), (of_post, False), (of_author if subject.author_id else (), True)
            return _strictest([strictest(labels, level, on_author) for labels, on_author in held if labels])

        return by_policy


def _judge_by(facts: SafetyFacts, by_policy: _Judge) -> _Judge:
    if (decisions := facts.decisions) is not None:
        return lambda subject, level: decisions.get((level, subject.tweet_id)) if subject.tweet_id else _ALLOW
    if not facts.is_whole:
        return lambda subject, level: None
    if not (lost := facts.stored.lost_only):
        return by_policy
    return lambda subject, level: (
        None
        if ("post", subject.tweet_id) in lost or ("author", subject.author_id) in lost
        else by_policy(subject, level)
    )


def _strictest(decisions: list[Decision]) -> Decision:
    """Any drop beats any warning, and the first beats a later one."""
    if len(decisions) < 2:
        return decisions[0] if decisions else _ALLOW
    return min(decisions, key=lambda one: ("drop", "warn", "allow").index(one.action))


def _findings(
    questions: Questions, judge: _Judge, by_what_is_held: Callable[[Subject, Level], Decision]
) -> Generator[None, None, tuple[dict[Case, str], dict[Case, str], dict[Case, str]]]:
    """Each case's reason to go, its warning, and who was not answered for. What the table holds counts in any case."""
    drops: dict[Case, str] = {}
    warnings: dict[Case, str] = {}
    unanswered: dict[Case, str] = {}
    for number, (case, asked) in enumerate(questions.of.items(), 1):
        if number % CASES_PER_TURN == 0:
            yield None
        for who, subject, level, is_shown in asked:
            if verdicts := questions.upstream.get(subject.tweet_id):
                kind = verdicts[0]["kind"] or "unspecified"
                if verdicts[0]["action"] != "interstitial":
                    said = f"{_named(who, subject).replace('the post', 'it')} was dropped upstream as {kind}"
                    drops[case] = Reason.of(f"upstream:{kind}", said)
                    break
                if is_shown:
                    warnings.setdefault(case, WarnsOf.of(f"upstream:{kind}", kind))
            if (decision := judge(subject, level)) is None:
                unanswered[case], decision = who, by_what_is_held(subject, level)
            if decision.action == "drop":
                whose = "the author of " if decision.on_author else ""
                said = f"{whose}{_named(who, subject)} has the label {decision.label}, which {level} drops"
                drops[case] = Reason.of(f"label:{decision.label}", said)
                break
            if decision.action == "warn" and is_shown:
                warnings.setdefault(case, WarnsOf.of(f"label:{decision.label}", decision.label))
    return drops, warnings, unanswered


def _named(who: str, subject: Subject) -> str:
    return who.format(subject.tweet_id or "").rstrip()
