"""Visibility filtering: upstream verdicts, then the policy on a post's labels and on the posts it shows."""

from collections.abc import Callable, Generator, Iterator
from typing import Any, NamedTuple

import numpy as np

from feedsieve.config.policy import HOME, RECOMMENDATIONS, Level, Policy
from feedsieve.config.rules import VisibilityFilterSettings
from feedsieve.filters.base import Asking, LookupFilter
from feedsieve.filters.queries import Decision, Decisions, Labels, Query, Subject, Target
from feedsieve.filters.verdict import Verdict
from feedsieve.schemas import Batch, Post, Request
from feedsieve.schemas.idsets import among

_ALLOW = Decision("allow")
_UNANSWERED = "its labels could not be looked up, and on_lookup_error is {!r}"


class _Question(NamedTuple):
    """One post that a candidate answers for."""

    who: str
    subject: Subject
    level: Level
    may_warn: bool


# None where the lookup failed.
_Judge = Callable[[Subject, Level], Decision | None]


class Visibility(LookupFilter):
    needs_features = ("followed_user_ids", "sensitive_media")

    def __init__(self, settings: VisibilityFilterSettings, policy: Policy, has_service: bool) -> None:
        self._on_lookup_error = settings.on_lookup_error
        self._policy = policy
        self._has_service = has_service

    def ask(self, request: Request, batch: Batch) -> Asking:
        followed = among(batch.author_id, request.user_features.followed_user_ids)
        in_network = np.where(batch.has("in_network"), batch.is_true("in_network"), followed).tolist()
        posts = batch.posts()
        questions = [
            list(_questions(post, HOME if inside else RECOMMENDATIONS))
            for post, inside in zip(posts, in_network, strict=True)
        ]
        everything = [question for of_post in questions for question in of_post]
        judge = yield from (_ask_service(everything) if self._has_service else self._ask_table(request, everything))

        verdict, reasons = Verdict(batch), []
        for row, post in enumerate(posts):
            reason, warning = self._decide(request, post, questions[row], judge)
            reasons.append(reason)
            if warning:
                verdict.warnings[row] = warning
        return verdict.remove_each(reasons)

    def _decide(
        self, request: Request, post: Post, questions: list[_Question], judge: _Judge
    ) -> tuple[str | None, str | None]:
        """The reason to remove the post, or else its warning."""
        warning = None
        if upstream := post.visibility_reason:
            if upstream["action"] in (None, "drop"):
                return f"it was dropped upstream as {upstream['kind'] or 'unspecified'}", None
            if upstream["action"] == "interstitial":
                warning = upstream["kind"] or "unspecified"

        unanswered = False
        for who, subject, level, may_warn in questions:
            decision = judge(subject, level)
            if decision is None:
                unanswered, decision = True, self._by_policy(request, subject, level, {})
            if decision.action == "drop":
                who = who.format(subject.tweet_id)
                who = f"the author of {who}" if decision.on_author else who
                return f"{who} has the label {decision.label}, which {level} drops", None
            if decision.action == "warn" and may_warn:
                warning = warning or decision.label

        in_network = questions[0].level == HOME
        if unanswered and self._on_lookup_error != "keep" and (self._on_lookup_error == "drop" or not in_network):
            return _UNANSWERED.format(self._on_lookup_error), None
        return None, warning

    def _ask_table(self, request: Request, questions: list[_Question]) -> Generator[Query, Any, _Judge]:
        targets: set[Target] = {("post", question.subject.tweet_id) for question in questions}
        targets.update([("author", author) for question in questions if (author := question.subject.author_id)])
        stored = yield Labels(list(targets))
        return lambda subject, level: None if stored is None else self._by_policy(request, subject, level, stored)

    def _by_policy(
        self, request: Request, subject: Subject, level: Level, stored: dict[Target, tuple[str, ...]]
    ) -> Decision:
        """Any drop beats any warning."""
        on_post = subject.labels + stored.get(("post", subject.tweet_id), ())
        on_author = stored.get(("author", subject.author_id), ()) if subject.author_id else ()
        decision = _ALLOW
        for index, label in enumerate(on_post + on_author):
            action = self._policy.action(label, level, request.user_features.sensitive_media, request.country_code)
            if action == "drop":
                return Decision(action, label, on_author=index >= len(on_post))
            if action == "warn" and decision is _ALLOW:
                decision = Decision(action, label)
        return decision


def _questions(post: Post, level: Level) -> Iterator[_Question]:
    yield _Question("the post", Subject(post.tweet_id, post.author_id, tuple(post.labels or ())), level, True)
    if post.retweeted_tweet_id or post.retweeted_user_id:
        original = Subject(post.retweeted_tweet_id or 0, post.retweeted_user_id)
        yield _Question("the original {}", original, level, True)
    if post.quoted_tweet_id or post.quoted_user_id:
        quoted = Subject(post.quoted_tweet_id or 0, post.quoted_user_id)
        yield _Question("the quoted post {}", quoted, RECOMMENDATIONS, False)
    if post.in_reply_to_tweet_id:
        yield _Question("the parent {}", Subject(post.in_reply_to_tweet_id), RECOMMENDATIONS, False)
    for ancestor in post.ancestors or ():
        if ancestor and ancestor != post.in_reply_to_tweet_id:
            yield _Question("the ancestor {}", Subject(ancestor), RECOMMENDATIONS, False)


def _ask_service(questions: list[_Question]) -> Generator[Query, Any, _Judge]:
    by_level: dict[Level, dict[int, Subject]] = {}
    for _, subject, level, _ in questions:
        if subject.tweet_id:
            # A post that is both a candidate and shown by one is sent once, with all that is known of it.
            known = by_level.setdefault(level, {}).get(subject.tweet_id, Subject(subject.tweet_id))
            by_level[level][subject.tweet_id] = Subject(
                subject.tweet_id, known.author_id or subject.author_id, known.labels or subject.labels
            )
    decisions = yield Decisions({level: list(subjects.values()) for level, subjects in by_level.items()})
    return lambda subject, level: decisions.get((level, subject.tweet_id)) if subject.tweet_id else _ALLOW
