"""Removes, or warns of, unsafe posts: by upstream verdicts, then by the policy on their labels and those they show."""

from collections.abc import Callable, Generator, Iterator, Sequence
from operator import itemgetter

import numpy as np

from feedsieve.config.policy import LEVELS, RECOMMENDATIONS, Level, Policy
from feedsieve.config.rules import VisibilityFilterSettings
from feedsieve.filters.engine.context import Context
from feedsieve.filters.engine.findings import Findings
from feedsieve.filters.engine.queries import Decision, Subject
from feedsieve.filters.engine.roles import LookupFilter
from feedsieve.filters.facts.candidates import SHOWS_HIDDEN
from feedsieve.filters.facts.reasons import Reason, WarnsOf, Withheld
from feedsieve.filters.pre_scoring.core_data_hydration import NO_ID
from feedsieve.filters.visibility.questions import CASES_PER_TURN, Case, Question
from feedsieve.filters.visibility.safety_facts import SafetyFacts
from feedsieve.filters.visibility.viewers_policy import ViewersPolicy
from feedsieve.schemas.columns.columns import Columns
from feedsieve.schemas.model.records import VisibilityReason

_UNANSWERED = "its labels could not be looked up, and on_lookup_error is {!r}"
_GUESS = ", judged without the viewer's follows or choices, which could not be read"
_DROPPED_UNANSWERED = {"drop": LEVELS, "drop_out_of_network": (RECOMMENDATIONS,), "keep": ()}

# Of a post's warnings, and for `check` of its causes.
_MOST_TOLD = 32
# Its cause is the filter's name, so an app that overrules every label that is listed still hides the post.
_UNTOLD = Reason("it has more causes than are listed")

# It gives what is not allowed, or None where the lookup failed.
_Judge = Callable[[Subject, Level], Sequence[Decision] | None]
_ByCase = dict[Case, list[Reason]]


class Visibility(LookupFilter[SafetyFacts | None]):
    needs_selection = True
    needs_features = ("followed_user_ids", "sensitive_media", "label_choices", "restricted")

    def __init__(self, settings: VisibilityFilterSettings, policy: Policy) -> None:
        self._on_lookup_error = settings.on_lookup_error
        self._policy = policy

    def judge(self, context: Context, posts: Columns, facts: SafetyFacts | None) -> Findings:
        yield np.logical_not(posts.tweet_id), NO_ID
        if not facts:
            return
        questions, most_drops = facts.questions, _MOST_TOLD + 1 if context.lists_every_cause else 1
        by_policy = ViewersPolicy(self._policy, facts, context.request.country_code, _MOST_TOLD + 1)
        drops, warnings, unanswered = yield from _findings(facts, by_policy, most_drops)
        drops, unanswered = questions.passed_up(drops, most_drops, SHOWS_HIDDEN), questions.passed_up(unanswered, 1)
        if context.lists_every_cause:
            cut = questions.passed_up({case: [_UNTOLD] for case, own in drops.items() if len(own) > _MOST_TOLD}, 1)
            drops = {case: [*own[:_MOST_TOLD], *cut.get(case, ())] for case, own in drops.items()}
        if not set(context.unknown_features).isdisjoint(self.needs_features):
            drops = {case: [Withheld.of(one.cause, one + _GUESS, one.on) for one in own] for case, own in drops.items()}
        yield from _by_row(facts, drops)
        withheld: Reason = Withheld(_UNANSWERED.format(self._on_lookup_error))
        levels = _DROPPED_UNANSWERED[self._on_lookup_error]
        yield from _by_row(facts, {case: [withheld] for case in unanswered if case[1] in levels})
        yield from _by_row(facts, questions.passed_up(warnings, _MOST_TOLD))

    def at_risk(self, context: Context, posts: Columns) -> None:
        """With the viewer's follows or choices unknown, it has judged by the strictest."""


def _by_row(facts: SafetyFacts, found: _ByCase) -> Findings:
    """Every post's first reason comes before any post's second."""
    rows: dict[tuple[int, Reason, str | None, str], list[int]] = {}
    for row, case in zip(facts.rows, facts.cases, strict=True) if found else ():
        for rank, reason in enumerate(found.get(case, ())):
            rows.setdefault((rank, reason, reason.cause, reason.on), []).append(row)
    return [(np.array(rows[key]), key[1]) for key in sorted(rows, key=itemgetter(0))]


def _judge_by(facts: SafetyFacts, by_policy: _Judge) -> _Judge:
    if (decisions := facts.decisions) is not None:
        return lambda subject, level: (
            (decision := decisions.get((level, subject.tweet_id))) and [decision] if subject.tweet_id else ()
        )
    if not facts.is_whole:
        return lambda subject, level: None
    if not (lost := facts.stored.lost_only):
        return by_policy
    return lambda subject, level: (
        None
        if ("post", subject.tweet_id) in lost or ("author", subject.author_id) in lost
        else by_policy(subject, level)
    )


def _findings(
    facts: SafetyFacts, by_policy: ViewersPolicy, most_drops: int
) -> Generator[None, None, tuple[_ByCase, _ByCase, _ByCase]]:
    """Each case's reasons to go, its warnings, and whether it went unanswered. What the table holds counts always."""
    questions, judge = facts.questions, _judge_by(facts, by_policy)
    drops: _ByCase = {}
    warnings: _ByCase = {}
    unanswered: _ByCase = {}
    for number, (case, asked) in enumerate(questions.of.items(), 1):
        if number % CASES_PER_TURN == 0:
            yield None
        for question in asked:
            if (decisions := judge(question.subject, question.level)) is None:
                unanswered[case], decisions = [Reason()], by_policy(question.subject, question.level)
            if not ((verdicts := questions.upstream.get(question.subject.tweet_id, ())) or decisions):
                continue
            for reason in _reasons(question, verdicts, decisions):
                found, most = (warnings, _MOST_TOLD) if type(reason) is WarnsOf else (drops, most_drops)
                own = found.setdefault(case, [])
                if len(own) < most and not any((one.cause, one.on) == (reason.cause, reason.on) for one in own):
                    own.append(reason)
            if len(drops.get(case, ())) == most_drops:
                break
    return drops, warnings, unanswered


def _reasons(
    question: Question, verdicts: Sequence[VisibilityReason], decisions: Sequence[Decision]
) -> Iterator[Reason]:
    who, subject, level, on = question
    for verdict in verdicts[: _MOST_TOLD + 1]:
        kind = verdict["kind"] or "unspecified"
        if verdict["action"] != "interstitial":
            said = f"{_named(who, subject).replace('the post', 'it')} was dropped upstream as {kind}"
            yield Reason.of(f"upstream:{kind}", said, on)
        elif question.is_shown:
            yield WarnsOf.of(f"upstream:{kind}", kind, on)
    for action, label, on_author, is_chosen in decisions:
        if action == "drop":
            whose, why = "the author of " * on_author, "the viewer hides" if is_chosen else f"{level} drops"
            yield Reason.of(f"label:{label}", f"{whose}{_named(who, subject)} has the label {label}, which {why}", on)
        elif action == "warn" and question.is_shown:
            yield WarnsOf.of(f"label:{label}", label, on)


def _named(who: str, subject: Subject) -> str:
    return who.format(subject.tweet_id or "").rstrip()
