"""Removes the posts of authors who fail a check.

The four checks run cheapest first. The first reject ends it, which saves the fetches.
"""

from collections.abc import Generator
from dataclasses import dataclass, field
from typing import Any, Literal

from feedsieve.config.rules import AuthorGateSettings
from feedsieve.filters.facts.x_score import x_score
from feedsieve.filters.machinery.base import Asking, LookupFilter
from feedsieve.filters.machinery.queries import AuthorFacts, Fact, Query
from feedsieve.filters.machinery.verdict import Verdict
from feedsieve.schemas import Batch, Id, Request
from feedsieve.schemas.ids import plain_id
from feedsieve.schemas.records import Check

_UNKNOWN = Fact(None, fetched=False)


@dataclass(slots=True)
class _Author:
    id: Id
    verified: bool | None = None
    followers: int | None = None
    country: str | None = None
    tweet_ids: list[Id] = field(default_factory=list)
    checks: list[Check] = field(default_factory=list)
    rejection: str | None = None

    def note(self, check: str, value: object, passed: bool | None, reason: str, fetched: bool = False) -> None:
        """`passed` is None for a skip."""
        answer: Literal["skip", "pass", "reject"] = "skip" if passed is None else "pass" if passed else "reject"
        shown = None if value is None else str(value).lower() if isinstance(value, bool) else str(value)
        self.checks.append({"check": check, "answer": answer, "value": shown, "fetched": fetched})
        if passed is False:
            self.rejection = f"{check}: author {self.id} {reason}"


class AuthorGate(LookupFilter):
    def __init__(self, settings: AuthorGateSettings, has_source: bool) -> None:
        self._settings = settings
        self._has_source = has_source

    def applies_to(self, request: Request) -> bool:
        checks = self._settings
        return bool(checks.blocked_countries) or any(
            value is not None for value in (checks.verified, checks.min_followers, checks.min_x_score)
        )

    def ask(self, request: Request, batch: Batch) -> Asking:
        authors = _authors_of(batch)

        def still_in() -> list[_Author]:
            return [author for author in authors.values() if author.rejection is None]

        self._check_verified(still_in())
        self._check_followers(still_in())
        yield from self._check_country(still_in())
        yield from self._check_x_score(still_in())

        verdict = Verdict(batch)
        verdict.authors = [
            {"author_id": author.id, "tweet_ids": author.tweet_ids, "checks": author.checks}
            for author in authors.values()
        ]
        return verdict.remove_each([authors[a].rejection if a else None for a in batch.plain_ids("author_id")])

    def _check_verified(self, authors: list[_Author]) -> None:
        wanted = self._settings.verified
        for author in authors:
            passed = None if wanted is None or author.verified is None else author.verified == wanted
            author.note("verified", author.verified, passed, "is not verified" if wanted else "is verified")

    def _check_followers(self, authors: list[_Author], fetched: bool = False) -> None:
        least = self._settings.min_followers
        for author in authors:
            passed = None if least is None or author.followers is None else author.followers >= least
            reason = f"has {author.followers} followers, under {least}"
            author.note("min_followers", author.followers, passed, reason, fetched)

    def _check_country(self, authors: list[_Author]) -> Generator[Query, Any, None]:
        blocked = self._settings.blocked_countries
        facts = yield from self._fetch("country", [author.id for author in authors if blocked and not author.country])
        for author in authors:
            fact = facts.get(author.id, _UNKNOWN)
            country = author.country or fact.value
            passed = country.strip().upper() not in blocked if blocked and country else None
            author.note("country", country, passed, f"is in {country}, a blocked country", fact.fetched)

    def _check_x_score(self, authors: list[_Author]) -> Generator[Query, Any, None]:
        least = self._settings.min_x_score
        facts = yield from self._fetch("engagement", [author.id for author in authors if least is not None])
        for author in authors:
            fact = facts.get(author.id, _UNKNOWN)
            if author.followers is None and fact.value and fact.value.followers is not None:
                author.followers = fact.value.followers
                self._check_followers([author], fact.fetched)
                if author.rejection:
                    continue
            if least is None or fact.value is None or author.followers is None:
                author.note("x_score", None, None, "", fact.fetched)
            else:
                score = x_score(fact.value, author.followers)
                author.note("x_score", score, score >= least, f"scores {score:g}, under {least:g}", fact.fetched)

    def _fetch(
        self, fact: Literal["country", "engagement"], author_ids: list[Id]
    ) -> Generator[Query, Any, dict[Id, Fact]]:
        if not (author_ids and self._has_source):
            return {}
        return dict((yield AuthorFacts(fact, author_ids)))


def _authors_of(batch: Batch) -> dict[Id, _Author]:
    """Where an author's posts disagree, the first value given counts."""
    authors: dict[Id, _Author] = {}
    for post in batch.posts():
        if not post.author_id:
            continue
        author = authors.get(post.author_id) or authors.setdefault(post.author_id, _Author(plain_id(post.author_id)))
        author.tweet_ids.append(post.tweet_id)
        author.verified = post.author_verified if author.verified is None else author.verified
        author.followers = post.author_followers if author.followers is None else author.followers
        author.country = author.country or post.author_country
    return authors
