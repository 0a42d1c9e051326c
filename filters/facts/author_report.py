"""How the author gate's checks answered. It stays in columns unless a trace asks for a record of each author."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from typing import Literal, NamedTuple

import numpy as np

from feedsieve.filters.facts.authors import Authors
from feedsieve.schemas.model.records import AuthorChecks, Check, Ids, Mask

SKIP, PASS, REJECT = range(3)
_ANSWERS: tuple[Literal["skip", "pass", "reject"], ...] = ("skip", "pass", "reject")


class Answers(NamedTuple):
    """One check's answers to the `authors` who reached it. A value counts only where it is `known`."""

    check: str
    authors: Ids
    answers: Ids
    values: Ids
    known: Mask
    fetched: Mask
    names: Sequence[str] | None  # what the values stand for, unless that is themselves
    why_not: Callable[[int], str]  # for a value that it rejects

    def records(self) -> Iterator[Check]:
        for answer, value, known, fetched in zip(*(column.tolist() for column in self[2:6]), strict=True):
            spelt = None if not known else str(value) if self.names is None else self.names[value]
            yield {"check": self.check, "answer": _ANSWERS[answer], "value": spelt, "fetched": fetched}


class AuthorReport:
    def __init__(self, authors: Authors, checks: list[Answers]) -> None:
        self.authors = authors
        self.checks = checks

    def tally(self) -> Counter[tuple[str, str]]:
        """How often each check gave each answer."""
        tally: Counter[tuple[str, str]] = Counter()
        for one in self.checks:
            for answer, count in zip(_ANSWERS, np.bincount(one.answers).tolist(), strict=False):
                tally[one.check, answer] += count
        return +tally

    def records(self) -> list[AuthorChecks]:
        authors = self.authors
        checks: list[list[Check]] = [[] for _ in range(len(authors))]
        for one in self.checks:
            for author, check in zip(one.authors.tolist(), one.records(), strict=True):
                checks[author].append(check)
        tweet_ids = authors.posts.select(authors.of_posts.argsort(kind="stable")).plain_ids()
        bounds = np.bincount(authors.of_posts + 1).cumsum().tolist()  # the posts with no author come first
        ids = authors.plain_ids(np.arange(len(authors)))
        return [
            {"author_id": author_id, "tweet_ids": tweet_ids[start:end], "checks": own}
            for author_id, start, end, own in zip(ids, bounds, bounds[1:], checks, strict=False)
        ]
