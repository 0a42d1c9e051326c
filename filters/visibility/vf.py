"""Removes, or warns of, unsafe posts: by upstream verdicts, then by the policy on their labels and those they show."""

from collections.abc import Callable, Generator, Iterable
from functools import partial
from itertools import chain
from typing import Any

from feedsieve.config.policy import HOME, LEVELS, RECOMMENDATIONS, Level, Policy
from feedsieve.config.rules import VisibilityFilterSettings
from feedsieve.filters.engine.base import Asking, LookupFilter
from feedsieve.filters.engine.queries import AnyQuery, Decision, Decisions, Labels, StoredLabels, Subject
from feedsieve.filters.engine.verdict import Verdict
from feedsieve.filters.facts.related import is_in_network
from feedsieve.filters.facts.shown import SHOWS_HIDDEN
from feedsieve.filters.facts.witnesses import Surroundings
from feedsieve.filters.pre_scoring.core_data_hydration import NO_ID
from feedsieve.filters.visibility.questions import Case, Question, Questions
from feedsieve.schemas import Batch, Id, Request
from feedsieve.schemas.model.records import NO_IDS, SensitiveMedia

_ALLOW = Decision("allow")
_UNANSWERED = "its labels could not be looked up, and on_lookup_error is {!r}"
_DROPPED_UNANSWERED = {"drop": LEVELS, "drop_out_of_network": (RECOMMENDATIONS,), "keep": ()}

# None where the lookup failed.
_Judge = Callable[[Subject, Level], Decision | None]


class Visibility(LookupFilter):
    needs_features = ("followed_user_ids", "sensitive_media")

    def __init__(self, settings: VisibilityFilterSettings, policy: Policy, has_service: bool) -> None:
        self._settings = settings
        self._policy = policy
        self._has_service = has_service

    def ask(self, request: Request, batch: Batch) -> Asking:
        around, verdict = Surroundings(request, batch), Verdict(batch).remove(batch.tweet_id == 0, NO_ID)
        verdict.at_risk = NO_IDS
        stored = None if self._has_service else (yield Labels(around.post_ids, around.author_ids))
        doubt, lost = (None, ()) if stored is None else (stored.staleness, stored.lost_only)
        verdict.is_degraded = doubt is not None
        is_whole = stored is not None and bool(lost or not (doubt and doubt.has_lost_rows))  # but for those
        labelled = [one for _, one in chain(stored or (), lost)]
        is_judged = verdict.keep & around.near(labelled) if is_whole else verdict.keep
        if not len(rows := is_judged.nonzero()[0]):
            return verdict

        judged = batch.select(rows)
        levels = [HOME if in_network else RECOMMENDATIONS for in_network in is_in_network(request, judged).tolist()]
        cases = list(zip(judged.ids(), levels, strict=True))
        questions, media = Questions(request, around, judged, cases), self._sensitive_media(request)
        by_policy = self._by_policy(request, media, stored or StoredLabels())

        def by_table(subject: Subject, level: Level) -> Decision | None:
            is_lost = lost and (("post", subject.tweet_id) in lost or ("author", subject.author_id) in lost)
            return by_policy(subject, level) if is_whole and not is_lost else None

        judge = (yield from _ask_service(chain(*questions.of.values()), media)) if self._has_service else by_table
        drops, warnings, unanswered = _findings(questions, judge, by_policy)
        drops = {case: SHOWS_HIDDEN + reason for case, reason in questions.passed_up(drops).items()} | drops
        warnings, unanswered = questions.passed_up(warnings), questions.passed_up(unanswered)

        on_lookup_error, reasons = self._settings.on_lookup_error, []
        choices_are_unknown = any(name in request.unknown_features for name in self.needs_features)
        for row, case in zip(rows.tolist(), cases, strict=True):
            if (reason := drops.get(case)) and choices_are_unknown:
                reason += ", judged without the viewer's follows or choices, which could not be read"
                verdict.has_withheld = True
            elif not reason and case in unanswered and case[1] in _DROPPED_UNANSWERED[on_lookup_error]:
                reason, verdict.has_withheld = _UNANSWERED.format(on_lookup_error), True
            if not reason and case in warnings:
                verdict.warnings[row] = warnings[case]
            reasons.append(reason)
        return verdict.remove_rows(rows.tolist(), reasons)

    def _sensitive_media(self, request: Request) -> SensitiveMedia:
        """A choice that could not be read counts as the strictest."""
        is_unknown = "sensitive_media" in request.unknown_features and self._settings.on_error == "drop"
        return "hide" if is_unknown else request.user_features.sensitive_media

    def _by_policy(
        self, request: Request, media: SensitiveMedia, stored: StoredLabels
    ) -> Callable[[Subject, Level], Decision]:
        action_of = partial(self._policy.action, sensitive_media=media, country_code=request.country_code)
        decided: dict[tuple[int, Level], Decision] = {}

        def strictest(labels: tuple[str, ...], level: Level) -> Decision:
            """Once for a post that many show, whose labels are then one tuple, which may be long."""
            if (key := (id(labels), level)) not in decided:
                decided[key] = _strictest(Decision(action_of(label, level), label) for label in labels)
            return decided[key]

        def by_policy(subject: Subject, level: Level) -> Decision:
            of_post = stored.get(("post", subject.tweet_id), ())
            of_author = stored.get(("author", subject.author_id), ()) if subject.author_id else ()
            if not (subject.labels or of_post or of_author):
                return _ALLOW
            on_author = strictest(of_author, level)._replace(on_author=True)
            return _strictest([strictest(subject.labels, level), strictest(of_post, level), on_author])

        return by_policy


def _strictest(decisions: Iterable[Decision]) -> Decision:
    """Any drop beats any warning, and the first beats a later one."""
    return min(decisions, key=lambda one: ("drop", "warn", "allow").index(one.action), default=_ALLOW)


def _findings(
    questions: Questions, judge: _Judge, by_what_is_held: Callable[[Subject, Level], Decision]
) -> tuple[dict[Case, str], dict[Case, str], dict[Case, str]]:
    """Each case's reason to go, its warning, and who was not answered for. What the table holds counts in any case."""
    drops: dict[Case, str] = {}
    warnings: dict[Case, str] = {}
    unanswered: dict[Case, str] = {}
    for case, asked in questions.of.items():
        for who, subject, level, is_shown in asked:
            if verdicts := questions.upstream.get(subject.tweet_id):
                kind = verdicts[0]["kind"] or "unspecified"
                if verdicts[0]["action"] != "interstitial":
                    drops[case] = f"{_named(who, subject).replace('the post', 'it')} was dropped upstream as {kind}"
                    break
                if is_shown:
                    warnings.setdefault(case, kind)
            if (decision := judge(subject, level)) is None:
                unanswered[case], decision = who, by_what_is_held(subject, level)
            if decision.action == "drop":
                whose = "the author of " if decision.on_author else ""
                drops[case] = f"{whose}{_named(who, subject)} has the label {decision.label}, which {level} drops"
                break
            if decision.action == "warn" and is_shown:
                warnings.setdefault(case, decision.label)
    return drops, warnings, unanswered


def _named(who: str, subject: Subject) -> str:
    return who.format(subject.tweet_id or "").rstrip()


def _ask_service(questions: Iterable[Question], media: SensitiveMedia) -> Generator[AnyQuery, Any, _Judge]:
    by_level: dict[Level, dict[Id, Subject]] = {}
    for _, subject, level, _ in questions:
        if subject.tweet_id:
            # A post that is both a candidate and shown by one is sent once, with all that is known of it.
            known = by_level.setdefault(level, {}).get(subject.tweet_id, subject)
            by_level[level][subject.tweet_id] = known._replace(author_id=known.author_id or subject.author_id)
    decisions = yield Decisions({level: list(subjects.values()) for level, subjects in by_level.items()}, media)
    return lambda subject, level: decisions.get((level, subject.tweet_id)) if subject.tweet_id else _ALLOW
