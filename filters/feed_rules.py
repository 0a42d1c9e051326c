"""Drops, or warns of, the posts that a rule hits. A rule hits when every condition that it gives holds."""

from collections.abc import Iterator
from functools import cached_property
from typing import Literal, NamedTuple, cast

import numpy as np

from feedsieve.config.rules import FeedRulesSettings
from feedsieve.filters import muted_keyword
from feedsieve.filters.base import Filter
from feedsieve.filters.related import THREAD_FIELDS, authors_replied_to, is_viewers_own
from feedsieve.filters.tags import Tags
from feedsieve.filters.texts import Matches, match_words
from feedsieve.filters.verdict import Verdict
from feedsieve.schemas import Batch, Request
from feedsieve.schemas.batch import Ties
from feedsieve.schemas.plans import hashes_of
from feedsieve.schemas.records import Ids, Mask, Rule

_ID_CONDITIONS: dict[Literal["author_ids", "user_ids", "post_ids"], tuple[str, str]] = {
    # How it is said with the id that hit, and without.
    "author_ids": ("its author is {}", "its author is listed"),
    "user_ids": ("it is by, shows or replies to {}", "it is by, shows or replies to someone listed"),
    "post_ids": ("it is, quotes or shares a thread with {}", "it is, quotes or shares a thread with a listed post"),
}


class _Hit(NamedTuple):
    rule: Rule
    posts: Mask
    what: str
    evidence: Ids | None


class _Rules(Filter):
    def __init__(self, settings: FeedRulesSettings) -> None:
        self._operators = [cast(Rule, rule.model_dump()) for rule in settings.rules]

    def _live(self, request: Request) -> list[Rule]:
        return [
            rule
            for rule in (*self._operators, *request.user_features.rules)
            if rule["expires_at_ms"] is None or rule["expires_at_ms"] > request.requested_at_ms
        ]


class DroppingRules(_Rules):
    needs_features = ("rules",)

    def applies_to(self, request: Request) -> bool:
        return bool(self._live(request))

    def apply(self, request: Request, batch: Batch) -> Verdict:
        rules, verdict = [rule for rule in self._live(request) if rule["action"] != "warn"], Verdict(batch)
        matches: list[Matches] = []
        if groups := [rule["words"] for rule in rules if rule["words"]]:
            *matches, batch.memo[muted_keyword.MATCHES] = match_words(
                [*groups, request.user_features.muted_keywords], batch
            )
        for rule, posts, what, evidence in _Judge(request, batch).hits(rules, matches):
            verdict.remove(posts, f'the rule "{_literal(rule["name"], evidence)}" hit: {what}', evidence)
        return verdict


class WarningRules(_Rules):
    """For the selected posts. A warning that a post already has stays."""

    def applies_to(self, request: Request) -> bool:
        return any(rule["action"] == "warn" for rule in self._live(request))

    def apply(self, request: Request, batch: Batch) -> Verdict:
        rules, verdict = [rule for rule in self._live(request) if rule["action"] == "warn"], Verdict(batch)
        groups = [rule["words"] for rule in rules if rule["words"]]
        unwarned = np.array([warning is None for warning in batch.warnings()])
        for hit in _Judge(request, batch).hits(rules, match_words(groups, batch) if groups else []):
            verdict.warnings |= dict.fromkeys((hit.posts & unwarned).nonzero()[0].tolist(), hit.rule["name"])
            unwarned &= ~hit.posts
        return verdict


class _Judge:
    """Works out each fact about the posts once, when a rule first needs it."""

    def __init__(self, request: Request, batch: Batch) -> None:
        self._request = request
        self._batch = batch
        self._tags = Tags(request, batch)

    def hits(self, rules: list[Rule], matches: list[Matches]) -> Iterator[_Hit]:
        """`matches` has an entry for each rule that has words."""
        others, of_rules = ~is_viewers_own(self._request, self._batch), iter(matches)
        for rule in rules:
            posts, said, evidence = self._by_ids(rule, others)
            for tag in rule["tags"] or ():
                posts = posts & self._tags.has(tag)
            for tag in rule["unless_tags"] or ():
                posts = posts & ~self._tags.has(tag)
            for match, matched in self._by_words(next(of_rules), posts) if rule["words"] else [("", posts)]:
                for tags, tagged in self._by_tags(rule, matched):
                    parts = [_literal(match, evidence), *said, _literal(tags, evidence)]
                    yield _Hit(rule, tagged, ", and ".join(filter(None, parts)), evidence)

    def _by_ids(self, rule: Rule, posts: Mask) -> tuple[Mask, list[str], Ids | None]:
        said, evidence = [], None
        for name, (with_id, without) in _ID_CONDITIONS.items():
            if listed := rule[name]:
                found = getattr(self, f"_{name}").first_among(hashes_of(listed), self._batch)
                posts = posts & (found != 0)
                said.append(with_id if evidence is None else without)
                evidence = found if evidence is None else evidence
        return posts, said, evidence

    def _by_words(self, matches: Matches, posts: Mask) -> Iterator[tuple[str, Mask]]:
        for where, word, indexes in matches.by_word(self._batch):
            matched = np.zeros(len(posts), np.bool_)
            matched[indexes] = True
            yield f'{where} matches "{word}"', matched & posts

    def _by_tags(self, rule: Rule, posts: Mask) -> Iterator[tuple[str, Mask]]:
        """Says the tags of posts that the rule hits."""
        unless = [f"it is not tagged {' or '.join(rule['unless_tags'])}"] if rule["unless_tags"] else []
        if not rule["tags"]:
            yield "".join(unless), posts
            return
        first, *others = rule["tags"]
        for name, tagged in self._tags.named(first, posts):
            yield ", and ".join([f"it is tagged {' and '.join([name, *others])}", *unless]), tagged

    @cached_property
    def _author_ids(self) -> Ties:
        return self._batch.ties("author_id")

    @cached_property
    def _user_ids(self) -> Ties:
        shown = self._batch.ties("author_id", "retweeted_user_id", "quoted_user_id")
        return shown.plus(authors_replied_to(self._request, self._batch))

    @cached_property
    def _post_ids(self) -> Ties:
        return self._batch.ties(*THREAD_FIELDS, "quoted_tweet_id")


def _literal(text: str, evidence: Ids | None) -> str:
    """In a reason with evidence, braces would stand for that."""
    return text if evidence is None else text.replace("{", "(").replace("}", ")")
