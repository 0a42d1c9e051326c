"""Visibility filtering: upstream verdicts, then the policy on a post's labels and on the posts it shows."""

from collections.abc import Callable, Generator, Iterable, Iterator
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from feedsieve.config.policy import HOME, RECOMMENDATIONS, Level, Policy
from feedsieve.config.rules import VisibilityFilterSettings
from feedsieve.filters.base import Asking, LookupFilter
from feedsieve.filters.queries import Decision, Decisions, Labels, Query, Subject, Target
from feedsieve.filters.verdict import Verdict
from feedsieve.schemas import Batch, Post, Request
from feedsieve.schemas.idsets import among
from feedsieve.schemas.records import Ids, Mask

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
        stored = None if self._has_service else (yield _labels_query(batch))
        rows = np.arange(len(batch)) if stored is None else _may_be_affected(batch, stored).nonzero()[0]
        verdict, judged = Verdict(batch), batch.select(rows)
        if not len(judged):
            return verdict

        posts, followed = judged.posts(), among(judged.author_id, request.user_features.followed_user_ids).tolist()
        questions = [
            list(
                _questions(post, HOME if (follows if post.in_network is None else post.in_network) else RECOMMENDATIONS)
            )
            for post, follows in zip(posts, followed, strict=True)
        ]

        def by_table(subject: Subject, level: Level) -> Decision | None:
            return None if stored is None else self._by_policy(request, subject, level, stored)

        judge = (yield from _ask_service(chain(*questions))) if self._has_service else by_table
        reasons = []
        for row, post, of_post in zip(rows.tolist(), posts, questions, strict=True):
            reason, warning = self._decide(request, post, of_post, judge)
            reasons.append(reason)
            if warning:
                verdict.warnings[row] = warning
        return verdict.remove_rows(rows.tolist(), reasons)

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


def _shown_ids(batch: Batch) -> tuple[Ids, Ids]:
    """Rows of post ids and rows of author ids, with a column for each candidate."""
    posts = batch.columns("tweet_id", "retweeted_tweet_id", "quoted_tweet_id", "in_reply_to_tweet_id")
    return posts, batch.columns("author_id", "retweeted_user_id", "quoted_user_id")


def _labels_query(batch: Batch) -> Labels:
    posts, authors = (set(ids[ids != 0].tolist()) for ids in _shown_ids(batch))
    for ancestors in batch.sparse("ancestors").values():
        posts.update(ancestors)
    return Labels(posts, authors)


def _may_be_affected(batch: Batch, stored: dict[Target, tuple[str, ...]]) -> Mask:
    """Most posts have nothing against them, and need no judging one by one."""
    affected = batch.has("labels") | batch.has("visibility_reason")
    if stored:
        labelled = np.array([target_id for _, target_id in stored])
        ids = np.concatenate(_shown_ids(batch))
        affected |= among(ids.ravel(), labelled).reshape(ids.shape).any(axis=0) | batch.has("ancestors")
    return affected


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


def _ask_service(questions: Iterable[_Question]) -> Generator[Query, Any, _Judge]:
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
