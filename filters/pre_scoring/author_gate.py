"""Removes the posts of authors who fail a check.

The four checks run cheapest first. The first reject ends it, which saves the fetches.
"""

from collections.abc import Callable, Generator
from itertools import pairwise
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from feedsieve.config.rules import AuthorGateSettings
from feedsieve.filters.engine.base import Asking, LookupFilter
from feedsieve.filters.engine.queries import AnyQuery, AuthorFacts
from feedsieve.filters.engine.verdict import Group, Verdict
from feedsieve.filters.facts.author_report import PASS, REJECT, SKIP, Answers, AuthorReport
from feedsieve.filters.facts.authors import Authors, Found
from feedsieve.filters.facts.x_score import x_scores
from feedsieve.schemas import Batch, Request
from feedsieve.schemas.columns.idsets import distinct_texts
from feedsieve.schemas.model.records import AuthorChecks, Ids, Mask
from feedsieve.schemas.wire.candidate_table import LENGTH_MASK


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
        run = _Run(self._settings, self._has_source, batch)
        run.check_verified()
        run.check_followers(run.still_in)
        yield from run.check_country()
        yield from run.check_history()
        run.verdict.authors = cast("list[AuthorChecks]", AuthorReport(run.authors, run.checks))
        return run.verdict


class _Run:
    """The checks on one batch. Each column has a value for every author, and each mask picks some of them."""

    def __init__(self, settings: AuthorGateSettings, has_source: bool, batch: Batch) -> None:
        self._settings, self._has_source, self._batch = settings, has_source, batch
        self.authors = Authors(batch)
        self.verdict = Verdict(batch)
        self.checks: list[Answers] = []
        self.still_in = np.ones(len(self.authors), np.bool_)
        self._nobody = ~self.still_in
        self._followers, self._has_count = self.authors.first_given(
            batch.author_followers, batch.has("author_followers")
        )

    def check_verified(self) -> None:
        wanted, batch = self._settings.verified, self._batch
        values, known = self.authors.first_given(
            batch.is_true("author_verified").astype(np.int64), batch.has("author_verified")
        )
        passed = None if wanted is None else values == wanted
        self._note("verified", self.still_in, values, known, passed, spell=lambda one: "true" if one else "false")
        self._reject(lambda _: "is not verified" if wanted else "is verified")

    def check_followers(self, who: Mask, fetched: Mask | None = None) -> None:
        least = self._settings.min_followers
        passed = None if least is None else self._followers >= least
        self._note("min_followers", who, self._followers, self._has_count, passed, fetched)
        self._reject(lambda count: f"has {count} followers, under {least}")

    def check_country(self) -> Generator[AnyQuery, Any, None]:
        blocked, fetched = self._settings.blocked_countries, self._nobody.copy()
        texts, spans = self._batch.text_spans("author_country")
        spans, known = self.authors.first_given(spans, spans & LENGTH_MASK > 0)
        given, codes = distinct_texts(texts, spans)
        names: list[str | None] = [name.decode() or None for name in given]
        if blocked and len(asked := self._to_ask(~known)):
            found: Found = yield AuthorFacts("country", self.authors.plain_ids(asked))
            code_of = {name: code for code, name in enumerate(set(found.values), len(names))}
            names += code_of
            codes[asked] = np.fromiter(map(code_of.__getitem__, found.values), np.int64, len(asked))
            fetched[asked] = found.fetched
        known = np.array([bool(name) for name in names], np.bool_)[codes]
        allowed = np.array([(name or "").strip().upper() not in blocked for name in names], np.bool_)
        passed = allowed[codes] if blocked else None
        self._note("country", self.still_in, codes, known, passed, fetched, lambda code: names[code] or "")
        self._reject(lambda code: f"is in {names[code]}, a blocked country")

    def check_history(self) -> Generator[AnyQuery, Any, None]:
        """The history gives the score, and a follower count where no candidate has one."""
        least, fetched = self._settings.min_x_score, self._nobody.copy()
        histories = np.full((5, len(self.authors)), -1)
        lacks_count = ~self._has_count if self._settings.min_followers is not None else self._nobody
        if len(asked := self._to_ask(lacks_count if least is None else self.still_in)):
            found: Found = yield AuthorFacts("engagement", self.authors.plain_ids(asked))
            histories[:, asked], fetched[asked] = found
            if (counted := ~self._has_count & (histories[4] >= 0)).any():
                self._followers = np.where(counted, histories[4], self._followers)
                self._has_count = self._has_count | counted
                self.check_followers(counted, fetched)
        if least is None:
            self._note("x_score", self.still_in, self._followers, self._nobody, None)
        else:
            scores, known = x_scores(histories[:4], self._followers), self._has_count & (histories[0] >= 0)
            self._note("x_score", self.still_in, scores, known, scores >= least, fetched)
            self._reject(lambda score: f"scores {score:g}, under {least:g}")

    def _to_ask(self, who: Mask) -> Ids:
        return (who & self.still_in if self._has_source else self._nobody).nonzero()[0]

    def _note(
        self,
        check: str,
        who: Mask,
        values: NDArray[Any],
        known: Mask,
        passed: Mask | None,
        fetched: Mask | None = None,
        spell: Callable[[Any], str] = str,
    ) -> None:
        """The check skips where the value is not known, and for all if it is not set, when `passed` is None."""
        authors = who.nonzero()[0]
        known = known[authors]
        answers = np.full(len(authors), SKIP, np.int8)
        if passed is not None:
            answers[known] = REJECT
            answers[known & passed[authors]] = PASS
        fetched = (self._nobody if fetched is None else fetched)[authors]
        self.checks.append(Answers(check, authors, answers, values[authors], known, fetched, spell))

    def _reject(self, reason_for: Callable[[Any], str]) -> None:
        """Removes the posts of those whom the last check rejected, in one group for each value that it saw."""
        last = self.checks[-1]
        if not len(rejected := (last.answers == REJECT).nonzero()[0]):
            return
        self.still_in[last.authors[rejected]] = False
        places = np.full(len(self.authors) + 1, -1)  # the last is for the posts with no author
        places[last.authors[rejected]] = rejected
        places = places[self.authors.of_posts]
        rows = (places >= 0).nonzero()[0]
        rows = rows[last.values[places[rows]].argsort(kind="stable")]
        values, evidence = last.values[places[rows]], self._batch.author_id[rows]
        starts = [0, *((values[1:] != values[:-1]).nonzero()[0] + 1).tolist()]
        self.verdict.keep[rows] = False
        self.verdict.groups += [
            Group(rows[start:end], f"{last.check}: author {{}} {reason_for(value)}", evidence[start:end])
            for value, (start, end) in zip(values[starts].tolist(), pairwise([*starts, len(rows)]), strict=True)
        ]
