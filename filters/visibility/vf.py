"""Removes, or warns of, unsafe posts: by upstream verdicts, then by the policy on their labels and those they show."""

from collections.abc import Callable, Generator, Iterable, Iterator
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from feedsieve.config.policy import HOME, RECOMMENDATIONS, Level, Policy
from feedsieve.config.rules import VisibilityFilterSettings
from feedsieve.filters.facts.related import SHOWN_FIELDS, authors_replied_to, is_in_network
from feedsieve.filters.machinery.base import Asking, LookupFilter
from feedsieve.filters.machinery.queries import Decision, Decisions, Labels, Query, Subject, Target
from feedsieve.filters.machinery.verdict import Verdict
from feedsieve.schemas import Batch, Id, Post, Request
from feedsieve.schemas.batch import Ties
from feedsieve.schemas.idsets import among
from feedsieve.schemas.plans import hashes_of
from feedsieve.schemas.records import Ids, Mask

_SHOWN_AUTHORS = ("author_id", "retweeted_user_id", "quoted_user_id")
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
        authors = dict(request.notes.get("authors", ()))
        stored = None if self._has_service else (yield _labels_query(batch, authors))
        shown = batch.ties(*SHOWN_FIELDS)
        labels = _labels_of_candidates(request, batch, shown.ids)
        doubt = None if stored is None else stored.doubt
        lost = () if stored is None else stored.lost_only
        is_whole = stored is not None and bool(lost or not (doubt and doubt.has_lost_rows))  # but for those
        # None where any post may have labels that we do not know of.
        labelled = {*labels, *(one for _, one in chain(stored or (), lost))} if is_whole else None
        rows = np.arange(len(batch))
        if labelled is not None:
            rows = rows[_may_be_affected(request, batch, shown, list(labelled))]
        verdict, judged = Verdict(batch), batch.select(rows)
        verdict.is_degraded = doubt is not None
        if not len(judged):
            return verdict

        posts = judged.posts()
        questions = [
            list(_questions(post, HOME if in_network else RECOMMENDATIONS, authors, labels, labelled))
            for post, in_network in zip(posts, is_in_network(request, judged).tolist(), strict=True)
        ]

        decided: dict[tuple[Id, Id | None, int, Level], Decision] = {}

        def by_policy(subject: Subject, level: Level) -> Decision:
            """Once for a post that many show. Its labels are then one tuple, which may be long."""
            if (key := (subject.tweet_id, subject.author_id, id(subject.labels), level)) not in decided:
                decided[key] = self._by_policy(request, subject, level, stored or {})
            return decided[key]

        def by_table(subject: Subject, level: Level) -> Decision | None:
            is_lost = lost and (("post", subject.tweet_id) in lost or ("author", subject.author_id) in lost)
            return by_policy(subject, level) if is_whole and not is_lost else None

        judge = (yield from _ask_service(chain(*questions))) if self._has_service else by_table
        reasons = []
        for row, post, of_post in zip(rows.tolist(), posts, questions, strict=True):
            reason, warning = self._decide(post, of_post, judge, by_policy)
            reasons.append(reason)
            if warning:
                verdict.warnings[row] = warning
        return verdict.remove_rows(rows.tolist(), reasons)

    def _decide(
        self,
        post: Post,
        questions: list[_Question],
        judge: _Judge,
        by_what_is_held: Callable[[Subject, Level], Decision],
    ) -> tuple[str | None, str | None]:
        """The reason to remove the post, or else its warning. What the table holds counts even if it is not whole."""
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
                unanswered, decision = True, by_what_is_held(subject, level)
            if decision.action == "drop":
                who = who.format(subject.tweet_id or "").rstrip()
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


def _labels_query(batch: Batch, authors: dict[Id, Id]) -> Labels:
    posts = batch.ids_in("tweet_id", *SHOWN_FIELDS)
    of_parents = {authors[post] for post in posts & authors.keys()}
    return Labels(posts, batch.ids_in(*_SHOWN_AUTHORS, "in_reply_to_user_id", "ancestor_user_ids") | of_parents)


def _labels_of_candidates(request: Request, batch: Batch, shown: Ids) -> dict[Id, tuple[str, ...]]:
    """Of the posts that are shown, those that reached scoring as candidates with labels."""
    found = list(request.notes.get("labels", ()))
    if batch.uses("labels"):
        candidates = batch.everything()
        labelled = candidates.select(candidates.has("labels") & among(candidates.tweet_id, shown))
        found += [(post.tweet_id, post.labels or ()) for post in (labelled.posts() if len(labelled) else ())]
    labels: dict[Id, list[str]] = {}
    for tweet_id, names in found:
        labels.setdefault(tweet_id, []).extend(names)
    return {tweet_id: tuple(names) for tweet_id, names in labels.items()}


def _may_be_affected(request: Request, batch: Batch, shown: Ties, labelled: list[Id]) -> Mask:
    """Most posts have nothing against them, and need no judging one by one."""
    affected = batch.has("labels", "visibility_reason")
    if labelled:
        all_ties = shown.plus(batch.ties("tweet_id", *_SHOWN_AUTHORS)).plus(authors_replied_to(request, batch))
        affected |= all_ties.first_among(hashes_of(labelled), batch) != 0
    return affected


def _questions(
    post: Post, level: Level, authors: dict[Id, Id], labels: dict[Id, tuple[str, ...]], labelled: set[Id] | None
) -> Iterator[_Question]:
    def shown(tweet_id: Id | None, author_id: Id | None) -> Subject:
        return Subject(tweet_id or 0, author_id, labels.get(tweet_id or 0, ()))

    yield _Question("the post", Subject(post.tweet_id, post.author_id, tuple(post.labels or ())), level, True)
    if post.retweeted_tweet_id or post.retweeted_user_id:
        yield _Question("the original {}", shown(post.retweeted_tweet_id, post.retweeted_user_id), level, True)
    if post.quoted_tweet_id or post.quoted_user_id:
        yield _Question("the quoted post {}", shown(post.quoted_tweet_id, post.quoted_user_id), RECOMMENDATIONS, False)
    parent = post.in_reply_to_tweet_id or 0
    for author in dict.fromkeys(filter(None, [post.in_reply_to_user_id, authors.get(parent)])) or [None] * bool(parent):
        yield _Question("the parent {}", shown(parent, author), RECOMMENDATIONS, False)
    for ancestor in dict.fromkeys(post.ancestors or ()):
        if (
            ancestor
            and ancestor != parent
            and (labelled is None or ancestor in labelled or authors.get(ancestor) in labelled)
        ):
            yield _Question("the ancestor {}", shown(ancestor, authors.get(ancestor)), RECOMMENDATIONS, False)
    for author in post.ancestor_user_ids or ():
        if author and (labelled is None or author in labelled):
            yield _Question("a post above it", shown(None, author), RECOMMENDATIONS, False)


def _ask_service(questions: Iterable[_Question]) -> Generator[Query, Any, _Judge]:
    by_level: dict[Level, dict[Id, Subject]] = {}
    for _, subject, level, _ in questions:
        if subject.tweet_id:
            # A post that is both a candidate and shown by one is sent once, with all that is known of it.
            known = by_level.setdefault(level, {}).get(subject.tweet_id, Subject(subject.tweet_id))
            by_level[level][subject.tweet_id] = Subject(
                subject.tweet_id, known.author_id or subject.author_id, known.labels or subject.labels
            )
    decisions = yield Decisions({level: list(subjects.values()) for level, subjects in by_level.items()})
    return lambda subject, level: decisions.get((level, subject.tweet_id)) if subject.tweet_id else _ALLOW
