"""Removes the posts of authors who fail a check.

The four checks run cheapest first. The first reject ends it, which saves the fetches.
"""

from collections.abc import Callable, Sequence

import numpy as np

from feedsieve.config.rules import AuthorGateSettings
from feedsieve.filters.engine.context import Context
from feedsieve.filters.engine.findings import Findings
from feedsieve.filters.engine.queries import AuthorFacts
from feedsieve.filters.engine.roles import Hydrator, LookupFilter
from feedsieve.filters.facts.author_report import REJECT, Answers, AuthorReport
from feedsieve.filters.facts.authors import Authors
from feedsieve.filters.facts.x_score import x_score_tenths
from feedsieve.schemas import Request
from feedsieve.schemas.columns.columns import Columns
from feedsieve.schemas.columns.idsets import distinct_texts, index_in
from feedsieve.schemas.columns.rows import split
from feedsieve.schemas.model.records import Ids, Mask
from feedsieve.schemas.wire.candidate_table import LENGTH_MASK

_SCORES = [str(tenths / 10) for tenths in range(1001)]


class AuthorGate(LookupFilter[AuthorReport]):
    needs_selection = True

    def __init__(self, settings: AuthorGateSettings) -> None:
        checks = settings.verified, settings.min_followers, settings.min_x_score, settings.blocked_countries or None
        self._has_a_check = any(one is not None for one in checks)

    def applies_to(self, request: Request) -> bool:
        return self._has_a_check

    def judge(self, context: Context, posts: Columns, report: AuthorReport) -> Findings:
        """There is one finding for each value that a check rejected."""
        for check, table, _, why_not in report.checks:
            if len(rejected := (table[1] == REJECT).nonzero()[0]):
                places = index_in(posts.author_id, report.authors.hashes[table[0][rejected]])
                values, rows = table[2][rejected][places], np.arange(len(posts))
                for value, own, authors in split(values, rows, posts.author_id, places >= 0):
                    yield own, f"{check}: author {{}} {why_not(value)}", authors


class CheckAuthors(Hydrator[AuthorReport]):
    """Runs the checks, since each answer decides whether the next needs a fetch."""

    def __init__(self, settings: AuthorGateSettings, has_source: bool) -> None:
        self._settings, self._has_source = settings, has_source

    async def hydrate(self, context: Context, posts: Columns) -> AuthorReport:
        run = _Run(self._settings, self._has_source, posts)
        run.check_verified()
        run.check_followers(run.still_in)
        await run.check_country(context)
        await run.check_history(context)
        context.author_report = AuthorReport(run.authors, run.checks)
        return context.author_report


class _Run:
    """The checks on some posts. Each column has a value for every author, and each mask picks some of them."""

    def __init__(self, settings: AuthorGateSettings, has_source: bool, posts: Columns) -> None:
        self._settings, self._has_source, self._posts = settings, has_source, posts
        self.authors = Authors(posts)
        self.checks: list[Answers] = []
        self.still_in = np.ones(len(self.authors), np.bool_)
        self._nobody, self._numbers = ~self.still_in, np.arange(len(self.authors))
        self._followers, self._has_count = self.authors.first_given("author_followers")

    def check_verified(self) -> None:
        wanted, (values, known) = self._settings.verified, self.authors.first_given("author_verified")
        passed = None if wanted is None else values == wanted
        why_not = "is not verified" if wanted else "is verified"
        self._note("verified", self.still_in, values, known, passed, lambda _: why_not, names=("false", "true"))

    def check_followers(self, who: Mask, fetched: Mask | None = None) -> None:
        least = self._settings.min_followers
        passed = None if least is None else self._followers >= least
        why_not = f"has {{}} followers, under {least}".format
        self._note("min_followers", who, self._followers, self._has_count, passed, why_not, fetched)

    async def check_country(self, context: Context) -> None:
        blocked, fetched = self._settings.blocked_countries, self._nobody.copy()
        spans, known = self.authors.first_given("author_country", LENGTH_MASK)
        given, codes = distinct_texts(self._posts.texts, spans)
        names = [name.decode() for name in given]
        asked = self._to_ask(~known if blocked else self._nobody)
        if len(asked) and (found := await context.ask(AuthorFacts("country", self.authors.plain_ids(asked)))):
            codes[asked], fetched[asked] = found.values + len(names), found.fetched
            names += found.names
        known = np.array([bool(name) for name in names], np.bool_)[codes]
        allowed = np.array([name.strip().upper() not in blocked for name in names], np.bool_)
        passed, why_not = allowed[codes] if blocked else None, "is in {}, a blocked country".format
        self._note("country", self.still_in, codes, known, passed, lambda code: why_not(names[code]), fetched, names)

    async def check_history(self, context: Context) -> None:
        """The history gives the score, and a follower count where no candidate has one."""
        least, fetched = self._settings.min_x_score, self._nobody.copy()
        histories = np.full((5, len(self.authors)), -1)
        lacks_count = ~self._has_count if self._settings.min_followers is not None else self._nobody
        asked = self._to_ask(lacks_count if least is None else self.still_in)
        if len(asked) and (found := await context.ask(AuthorFacts("engagement", self.authors.plain_ids(asked)))):
            histories[:, asked], fetched[asked] = found.values, found.fetched
            if (counted := ~self._has_count & (histories[4] >= 0)).any():
                self._followers = np.where(counted, histories[4], self._followers)
                self._has_count = self._has_count | counted
                self.check_followers(counted, fetched)
        if least is None:
            return self._note("x_score", self.still_in, self._followers, self._nobody, None, str)
        tenths, known = x_score_tenths(histories[:4], self._followers), self._has_count & (histories[0] >= 0)
        why_not = f"scores {{:g}}, under {least:g}".format
        passed = tenths / 10 >= least
        self._note("x_score", self.still_in, tenths, known, passed, lambda one: why_not(one / 10), fetched, _SCORES)

    def _to_ask(self, who: Mask) -> Ids:
        return (who & self.still_in if self._has_source else self._nobody).nonzero()[0]

    def _note(
        self,
        check: str,
        who: Mask,
        values: Ids,
        known: Mask,
        passed: Mask | None,
        why_not: Callable[[int], str],
        fetched: Mask | None = None,
        names: Sequence[str] | None = None,
    ) -> None:
        """The check skips where the value is not known, and for all if it is not set, when `passed` is None."""
        table = np.zeros((5, len(who)), np.int64)
        table[0], table[2], table[3] = self._numbers, values, known
        if passed is not None:
            table[1] = known * (REJECT - passed)
            self.still_in = self.still_in & (passed | ~(known & who))
        if fetched is not None:
            table[4] = fetched
        self.checks.append(Answers(check, table if who.all() else table.compress(who, axis=1), names, why_not))
