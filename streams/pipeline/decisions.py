"""Keeps a ledger of what each stage decides, and makes the request's one record for `decisions` of it."""

from collections.abc import Iterator, Sequence
from typing import Literal

import numpy as np
from msgspec import Struct, msgpack

from feedsieve.config import Settings
from feedsieve.config.shares import place_of_viewer, places
from feedsieve.filters.engine.context import Context
from feedsieve.filters.engine.findings import Group, as_recorded
from feedsieve.filters.engine.steps import Report
from feedsieve.schemas import Request
from feedsieve.schemas.catalog import LATEST
from feedsieve.schemas.codec import Codec
from feedsieve.schemas.columns.columns import Columns
from feedsieve.schemas.columns.rows import pick
from feedsieve.schemas.model.records import Ids, Record, pack_ids, unpack_ids
from feedsieve.schemas.wire.decision_posts import decision_posts
from feedsieve.schemas.wire.plans import by_hash
from feedsieve.streams.pipeline.progress import ledger_of

_POST_BYTES = 16
# Many broad rules in shadow must not make a request too large for the next topic.
_SHADOWED_PER_CANDIDATE = 2

_Fate = Literal["removed", "shadowed", "warned"]


class _Entry(Struct, array_like=True):
    """Posts with one fate, by one filter, for one cause."""

    fate: _Fate
    filter: str
    cause: str
    posts: bytes  # their ids and then their authors, as in columns


class _Page(Struct, array_like=True):
    """What one stage decided. It is a stored format: fields are only ever added."""

    entries: list[_Entry]
    string_ids: bytes | None  # those among the entries, as an Avro array


_pack, _unpack = msgpack.Encoder().encode, msgpack.Decoder(_Page).decode


class Decisions:
    def __init__(self, settings: Settings, codec: Codec) -> None:
        self._is_on = settings.decisions.enabled
        self._sampled = places(settings.decisions.sample_rate)
        self._most_shadowed = settings.limits.candidates * _SHADOWED_PER_CANDIDATE
        self._codec = codec

    def is_sampled(self, request: Request) -> bool:
        return self._is_on and place_of_viewer(request.user_id, "decisions") in self._sampled

    def note(self, context: Context, reports: Sequence[Report], unranked: Columns | None = None) -> None:
        """Adds a stage's reports to the ledger. Pre-scoring also gives the posts that it keeps."""
        if not (carried := context.carried).gets_decision:
            return
        known = unpack_ids(carried.kept_authors) if carried.kept_authors and not context.has_all_candidates else None
        entries: list[_Entry] = []
        room = self._most_shadowed * _POST_BYTES
        for report in reports:
            if (found := report.found).shadowed:
                own = _entries("shadowed", report, found.shadowed, known)
                entries += [one for one in own if (room := room - len(one.posts)) >= 0]
            if found.removed:
                entries += _entries("removed", report, found.removed, known)
            if found.warned:
                entries += _entries("warned", report, found.warned, known)
        is_by_id = bool(context.candidates.filled_in)
        carried.kept_authors = pack_ids(unranked.author_id) if unranked is not None and is_by_id else b""
        string_ids = None
        if (posts := context.candidates.posts).has_string_ids:
            named = b"".join([carried.kept_authors, *(entry.posts for entry in entries)])
            string_ids = posts.string_ids_among(unpack_ids(named))
        # A new list, since a stage may be tried again from the context before it.
        context.ledger = [*context.ledger, _pack(_Page(entries, string_ids))]

    def message(self, context: Context, page: Columns) -> bytes | None:
        if not (context.carried.gets_decision and self._is_on):
            return None
        request, carried, ledger = context.request, context.carried, list(map(_unpack, ledger_of(context)))
        entries = [entry for one in ledger for entry in one.entries]
        groups = [
            (one.posts, {"fate": one.fate, "filter": one.filter, "cause": one.cause, "place": None})
            for one in entries
            if one.fate != "warned"
        ]
        string_ids: dict[int, str] = {}
        for array in filter(None, (one.string_ids for one in ledger)):
            string_ids |= by_hash(array)
        decision = {
            "request_id": request.request_id,
            "attempt": context.attempt,
            "user_id": request.user_id,
            "time_ms": request.requested_at_ms,
            "profile": carried.profile or None,
            "settings": carried.settings,
            "degraded": context.degraded,
            "posts": decision_posts(_served(page, entries), groups, string_ids),
        }
        return self._codec.encode_in("decision", decision, LATEST)


def _entries(fate: _Fate, report: Report, groups: Sequence[Group], known_authors: Ids | None) -> Iterator[_Entry]:
    posts, name, by_cause = report.posts, report.step.name, dict[str | None, list[Ids]]()
    for rows, reason, _ in groups:
        by_cause.setdefault(getattr(reason, "cause", None), []).append(rows)
    for cause, parts in by_cause.items():
        rows = np.concatenate(parts) if len(parts) > 1 else parts[0]
        if fate == "shadowed" and len(parts) > 1:  # two rules may have one name
            rows = np.unique(rows)
        authors = pick(posts.author_id, rows) if known_authors is None else known_authors[posts.rows[rows]]
        packed = pack_ids(pick(posts.tweet_id, rows)) + pack_ids(authors)
        yield _Entry(fate, name, as_recorded(cause) if cause else name, packed)


def _served(page: Columns, entries: list[_Entry]) -> list[Record]:
    warned_by = {
        tweet_id: (entry.filter, entry.cause)
        for entry in reversed(entries)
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
