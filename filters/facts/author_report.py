"""How the author gate's checks answered. It stays in columns unless a trace asks for a record of each author."""

from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from feedsieve.filters.facts.authors import Authors
from feedsieve.schemas.model.records import AuthorChecks, Check, Ids, Mask

SKIP, PASS, REJECT = range(3)
_ANSWERS: tuple[Literal["skip", "pass", "reject"], ...] = ("skip", "pass", "reject")


class Answers(NamedTuple):
    """One check's answers to the `authors` who reached it. A value counts only where it is `known`."""

    check: str
    authors: Ids
    answers: NDArray[np.int8]
    values: NDArray[Any]
    known: Mask
    fetched: Mask
    spell: Callable[[Any], str]

    def records(self) -> list[Check]:
        """One for each author. Authors who were answered alike share theirs."""
        values, codes = np.unique(self.values, return_inverse=True)
        keys = (codes + 1) * self.known * 8 + self.fetched * 4 + self.answers
        spelled = [None, *map(self.spell, values.tolist())]
        shared: dict[int, Check] = {
            key: {
                "check": self.check,
                "answer": _ANSWERS[key & 3],
                "value": spelled[key >> 3],
                "fetched": key & 4 > 0,
            }
            for key in set(keys.tolist())
        }
        return list(map(shared.__getitem__, keys.tolist()))


class AuthorReport:
    def __init__(self, authors: Authors, checks: list[Answers]) -> None:
        self._authors = authors
        self._checks = checks
        self._records: list[AuthorChecks] | None = None

    def tally(self) -> Counter[tuple[str, str]]:
        """How often each check gave each answer."""
        tally: Counter[tuple[str, str]] = Counter()
        for one in self._checks:
            for answer, count in zip(_ANSWERS, np.bincount(one.answers).tolist(), strict=False):
                tally[one.check, answer] += count
        return +tally

    def __iter__(self) -> Iterator[AuthorChecks]:
        if self._records is None:
            self._records = self._as_records()
        return iter(self._records)

    def _as_records(self) -> list[AuthorChecks]:
        authors = self._authors
        checks: list[list[Check]] = [[] for _ in range(len(authors))]
        for one in self._checks:
            for author, check in zip(one.authors.tolist(), one.records(), strict=True):
                checks[author].append(check)
        tweet_ids = authors.batch.select(authors.of_posts.argsort(kind="stable")).plain_ids()
        bounds = np.bincount(authors.of_posts + 1).cumsum().tolist()  # the posts with no author come first
        ids = authors.plain_ids(np.arange(len(authors)))
        return [
            {"author_id": author_id, "tweet_ids": tweet_ids[start:end], "checks": own}
            for author_id, start, end, own in zip(ids, bounds, bounds[1:], checks, strict=False)
        ]
