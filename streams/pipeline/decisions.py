"""Keeps a ledger of what each stage decides, and makes the request's one record for `decisions` of it."""

from collections.abc import Iterator, Sequence
from typing import Literal

import numpy as np

from feedsieve.config import Settings
from feedsieve.config.shares import place_of_viewer, places
from feedsieve.filters.engine.context import Context, Entry, Ledger
from feedsieve.filters.engine.steps import Report
from feedsieve.schemas import Request
from feedsieve.schemas.catalog import LATEST
from feedsieve.schemas.codec import Codec
from feedsieve.schemas.columns.columns import Columns
from feedsieve.schemas.columns.rows import pick
from feedsieve.schemas.model.records import Ids, Record, pack_ids, unpack_ids
from feedsieve.schemas.wire.decision_posts import decision_posts
from feedsieve.schemas.wire.plans import by_hash

_FATES: tuple[Literal["shadowed", "removed", "warned"], ...] = ("shadowed", "removed", "warned")
_POST_BYTES = 16
# Many broad rules in shadow must not make a request too large for the next topic.
_SHADOWED_PER_CANDIDATE = 2


class Decisions:
    def __init__(self, settings: Settings, codec: Codec) -> None:
        self._is_on = settings.decisions.enabled
        self._sampled = places(settings.decisions.sample_rate)
        self._most_shadowed = settings.limits.candidates * _SHADOWED_PER_CANDIDATE
        self._codec = codec

    def ledger_for(self, request: Request) -> Ledger | None:
        return Ledger() if self._is_on and place_of_viewer(request.user_id, "decisions") in self._sampled else None

    def note(self, context: Context, reports: Sequence[Report], unranked: Columns | None = None) -> None:
        """Adds a stage's reports to the ledger. Pre-scoring also gives the posts that it keeps."""
        if (ledger := context.carried.ledger) is None:
            return
        known = unpack_ids(ledger.authors) if ledger.authors and not context.has_all_candidates else None
        new = [entry for report in reports for entry in _entries(report, known)]
        authors = pack_ids(unranked.author_id) if unranked is not None and context.candidates.filled_in else b""
        string_ids = ledger.string_ids
        if (posts := context.candidates.posts).has_string_ids:
            named = unpack_ids(b"".join([authors, *(entry.posts for entry in new)]))
            string_ids = [*string_ids, posts.string_ids_among(named) or b""]
        # A new one, since a stage may be tried again from the context before it.
        context.carried.ledger = Ledger(self._bounded([*ledger.entries, *new]), string_ids, authors)

    def _bounded(self, entries: list[Entry]) -> list[Entry]:
        kept, room = [], self._most_shadowed * _POST_BYTES
        for entry in entries:
            if entry.fate != "shadowed" or (room := room - len(entry.posts)) >= 0:
                kept.append(entry)
        return kept

    def message(self, context: Context, page: Columns) -> bytes | None:
        if (ledger := context.carried.ledger) is None or not self._is_on:
            return None
        request, carried = context.request, context.carried
        groups = [
            (one.posts, {"fate": one.fate, "filter": one.filter, "cause": one.cause, "place": None})
            for one in ledger.entries
            if one.fate != "warned"
        ]
        string_ids = {hashed: text for array in ledger.string_ids for hashed, text in by_hash(array).items()}
        decision = {
            "request_id": request.request_id,
            "attempt": context.attempt,
            "user_id": request.user_id,
            "time_ms": request.requested_at_ms,
            "profile": carried.profile or None,
            "settings": carried.settings,
            "degraded": context.degraded,
            "posts": decision_posts(_served(page, ledger), groups, string_ids),
        }
        return self._codec.encode_in("decision", decision, LATEST)


def _entries(report: Report, known_authors: Ids | None) -> Iterator[Entry]:
    found, posts = report.found, report.posts
    for fate, groups in zip(_FATES, (found.shadowed, found.removed, found.warned), strict=True):
        by_cause: dict[str, list[Ids]] = {}
        for rows, reason, _ in groups:
            by_cause.setdefault(report.cause_of(reason), []).append(rows)
        for cause, parts in by_cause.items():
            rows = np.concatenate(parts) if len(parts) > 1 else parts[0]
            if fate == "shadowed" and len(parts) > 1:  # two rules may have one name
                rows = np.unique(rows)
            authors = pick(posts.author_id, rows) if known_authors is None else known_authors[posts.rows[rows]]
            yield Entry(fate, report.step.name, cause, pack_ids(pick(posts.tweet_id, rows)) + pack_ids(authors))


def _served(page: Columns, ledger: Ledger) -> list[Record]:
    warned_by = {
        tweet_id: (entry.filter, entry.cause)
        for entry in reversed(ledger.entries)
        if entry.fate == "warned"
        for tweet_id in unpack_ids(entry.posts[: len(entry.posts) // 2]).tolist()
    }
    served = []
    columns = page.tweet_id.tolist(), page.plain_ids(), page.plain_ids("author_id")
    for place, (hashed, tweet_id, author_id) in enumerate(zip(*columns, strict=True), 1):
        filter_name, cause = warned_by.get(hashed, (None, None))
        served.append(
            {
                "tweet_id": tweet_id,
                "author_id": author_id or None,
                "fate": "served",
                "filter": filter_name,
                "cause": cause,
                "place": place,
            }
        )
    return served
