"""How the author gate's checks answered. It stays in columns, from which a trace is written."""

from collections import Counter
from collections.abc import Callable, Sequence
from typing import Literal, NamedTuple

import numpy as np

from feedsieve.filters.facts.authors import Authors
from feedsieve.schemas import Id
from feedsieve.schemas.compiled import COMPILED
from feedsieve.schemas.model.records import AuthorChecks, Ids

if COMPILED:
    from feedsieve.schemas.wire._scan import author_checks

SKIP, PASS, REJECT = range(3)
_ANSWERS: tuple[Literal["skip", "pass", "reject"], ...] = ("skip", "pass", "reject")


class Answers(NamedTuple):
    """One check's answers to the authors who reached it."""

    check: str
    # A column for each of them: the author, the answer, the value, whether that is known, and whether it was fetched.
    table: Ids
    names: Sequence[str] | None  # what the values stand for, unless that is themselves
    why_not: Callable[[int], str]  # for a value that it rejects


class AuthorReport(NamedTuple):
    authors: Authors
    checks: list[Answers]

    def tally(self) -> Counter[tuple[str, str]]:
        """How often each check gave each answer."""
        tally: Counter[tuple[str, str]] = Counter()
        for one in self.checks:
            for answer, count in zip(_ANSWERS, np.bincount(one.table[1]).tolist(), strict=False):
                tally[one.check, answer] += count
        return +tally

    def for_trace(self, version: int) -> list[AuthorChecks] | bytes:
        """Its records, or where that is compiled their Avro, as a trace of that version has it."""
        if COMPILED:
            return author_checks(*self._posts_by_author(), [one[:3] for one in self.checks], version > 1)
        return self.records()

    def records(self) -> list[AuthorChecks]:
        ids, tweet_ids, bounds = self._posts_by_author()
        records: list[AuthorChecks] = [
            {"author_id": one, "tweet_ids": tweet_ids[bounds[at] : bounds[at + 1]], "checks": []}
            for at, one in enumerate(ids)
        ]
        for check, table, names, _ in self.checks:
            for author, answer, value, is_known, fetched in table.T.tolist():
                spelt = None if not is_known else str(value) if names is None else names[value]
                records[author]["checks"].append(
                    {"check": check, "answer": _ANSWERS[answer], "value": spelt, "fetched": bool(fetched)}
                )
        return records

    def _posts_by_author(self) -> tuple[list[Id], list[Id], Ids]:
        """The authors, the posts author after author, and the bounds between which each one's lie."""
        authors = self.authors
        # The posts with no author come first. NumPy sorts small types by radix.
        places = (authors.of_posts + 1).astype(np.min_scalar_type(len(authors)))
        tweet_ids = authors.posts.select(places.argsort(kind="stable")).plain_ids()
        return authors.ids, tweet_ids, np.bincount(places).cumsum()
