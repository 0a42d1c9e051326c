"""What vf must ask about a post: the post itself, what it shows and what it replies to, each at its level."""

from collections.abc import Awaitable, Callable, Iterable, Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

from feedsieve.config.policy import HOME, RECOMMENDATIONS, Level
from feedsieve.filters.engine.queries import Subject
from feedsieve.filters.facts.candidates import Witness
from feedsieve.filters.facts.reasons import Reason
from feedsieve.filters.facts.witnesses import Surroundings
from feedsieve.schemas import Id, Request, id_hash
from feedsieve.schemas.columns.columns import Columns
from feedsieve.schemas.model.records import On, VisibilityReason

# A post, and the level at which it is judged.
Case = tuple[Id, Level]
# A chain of quotes can make every candidate a case, and other requests must not wait for them all.
CASES_PER_TURN = 50


class Question(NamedTuple):
    who: str  # for a reason, with {} for the subject's id
    subject: Subject
    level: Level
    on: On

    @property
    def is_shown(self) -> bool:
        """Otherwise it is only replied to, and its warning does not count."""
        return self.on != "parent"


class Questions:
    """The questions of some cases, and of all the candidates that those show."""

    def __init__(self, request: Request, around: Surroundings, judged: Columns, marked: set[Id] | None) -> None:
        """With `marked`, it leaves out the posts above a reply of which nothing is said."""
        self._marked = marked
        self._request, self._authors = request, around.authors
        self._copies, self._labels = around.said_of(judged)
        self.upstream: dict[Id, list[VisibilityReason]] = {}
        self._in_network: dict[Id, bool] = {}
        for tweet_id, copies in self._copies.items():
            for copy in copies:
                if copy.visibility_reason and copy.visibility_reason["action"] != "allow":
                    self.upstream.setdefault(tweet_id, []).append(copy.visibility_reason)
                if copy.in_network is not None:
                    self._in_network.setdefault(tweet_id, copy.in_network)
        for verdicts in self.upstream.values():
            if len(verdicts) > 1:
                distinct = {(one["action"] == "interstitial", one["kind"] or "unspecified"): one for one in verdicts}
                verdicts[:] = sorted(distinct.values(), key=lambda verdict: verdict["action"] == "interstitial")

        self.of: dict[Case, list[Question]] = {}
        self.shows: dict[Case, list[tuple[Case, On]]] = {}

    async def ask_about(self, cases: Iterable[Case], pause: Callable[[], Awaitable[None]]) -> None:
        queue = list(cases)
        for number, case in enumerate(queue, 1):
            if number % CASES_PER_TURN == 0:
                await pause()
            if case not in self.of:
                self.of[case] = questions = list(self._ask(*case))
                shown = [((one.subject.tweet_id, one.level), one.on) for one in questions if one.is_shown]
                self.shows[case] = [(one, on) for one, on in shown if one != case and self._is_candidate(one[0])]
                queue += [one for one, _ in self.shows[case]]

    def _is_candidate(self, tweet_id: Id) -> bool:
        return bool(tweet_id) and (tweet_id in self._copies or tweet_id in self._authors)

    def _ask(self, tweet_id: Id, level: Level) -> Iterator[Question]:
        copies = self._copies.get(tweet_id, ())
        for author in _given(self._authors.get(tweet_id), *(copy.author_id for copy in copies)) or [None]:
            yield Question("the post", self._subject(tweet_id, author), level, "post")
        for copy in copies:
            yield from self._of_others(copy, level)

    def _of_others(self, post: Witness, level: Level) -> Iterator[Question]:
        if post.retweeted_tweet_id or post.retweeted_user_id:
            original = self._subject(post.retweeted_tweet_id, post.retweeted_user_id)
            yield Question("the original {}", original, level, "original")
        if post.quoted_tweet_id or post.quoted_user_id:
            yield self._at_own_level("the quoted post {}", post.quoted_tweet_id, post.quoted_user_id, "quoted")
        parent, ancestors, authors = post.in_reply_to_tweet_id or 0, post.ancestors, post.ancestor_user_ids
        if parent or post.in_reply_to_user_id:
            for author in _given(post.in_reply_to_user_id, self._authors.get(parent)) or [None]:
                yield self._at_own_level("the parent {}", parent, author)
        for ancestor in self._worth_asking(ancestors) if ancestors else ():
            if ancestor != parent:
                yield self._at_own_level("the ancestor {}", ancestor, self._authors.get(ancestor or 0))
        for author in self._worth_asking(authors) if authors else ():
            yield self._at_own_level("a post above it", None, author)

    def _worth_asking(self, ids: Sequence[Id]) -> list[Id | None]:
        return _given(*(ids if self._marked is None else filter(self._marked.__contains__, ids)))

    def _subject(self, tweet_id: Id | None, author: Id | None) -> Subject:
        return Subject(tweet_id or 0, author or None, self._labels.get(tweet_id, ()) if tweet_id else ())

    def _at_own_level(self, who: str, tweet_id: Id | None, author: Id | None, on: On = "parent") -> Question:
        in_network = self._in_network.get(tweet_id) if tweet_id else None
        if author and (in_network is None or author == self._request.user_id):
            in_network = id_hash(author) in self._known
            if author == self._request.user_id and on == "quoted" and self._reposts_a_stranger(tweet_id):
                in_network = False  # or quoting one's own repost would open any post
        return Question(who, self._subject(tweet_id, author), HOME if in_network else RECOMMENDATIONS, on)

    def _reposts_a_stranger(self, tweet_id: Id | None) -> bool:
        copies = self._copies.get(tweet_id, ()) if tweet_id else ()
        reposts = (one for one in copies if one.retweeted_tweet_id or one.retweeted_user_id)
        return any(not (one.retweeted_user_id and id_hash(one.retweeted_user_id) in self._known) for one in reposts)

    def is_by_someone_known(self, subject: Subject) -> bool:
        """Whether its author is the viewer, or someone whom the viewer follows."""
        if subject.author_id and id_hash(subject.author_id) in self._known:
            return True
        copies = self._copies.get(subject.tweet_id, ())
        return any(copy.in_network and copy.author_id == subject.author_id for copy in copies)

    @cached_property
    def _known(self) -> set[int]:
        return {id_hash(self._request.user_id), *self._request.user_features.followed_user_ids.tolist()}

    def passed_up(self, found: dict[Case, list[Reason]], most: int, prefix: str = "") -> dict[Case, list[Reason]]:
        """Gives each case what was found of it, and then of the posts that it shows, the nearest first. Loops end."""
        if not found:
            return found
        shown_by: dict[Case, list[Case]] = {}
        for case, shown in self.shows.items():
            for one, _ in shown:
                shown_by.setdefault(one, []).append(case)
        known = {case: {(one.cause, one.on): one for one in reasons} for case, reasons in found.items()}
        latest = found
        while latest:
            passed, latest = latest, {}
            for case in {case for one in passed for case in shown_by.get(one, ())}:
                own = known.setdefault(case, {})
                for reason, on in ((reason, on) for one, on in self.shows[case] for reason in passed.get(one, ())):
                    if len(own) < most and (reason.cause, on) not in own:
                        own[reason.cause, on] = reason.of(reason.cause, prefix + reason, on)
                        latest.setdefault(case, []).append(own[reason.cause, on])
            prefix = ""
        return {case: list(reasons.values()) for case, reasons in known.items()}


def _given(*ids: Id | None) -> list[Id | None]:
    return [*{one: None for one in ids if one}]
