"""Fills in bare candidates from the posts table, and adds the stored posts that any candidate names."""

from itertools import compress
from typing import Any

import numpy as np

from feedsieve.filters.engine.context import Context
from feedsieve.filters.engine.queries import PostRows, Query, Staleness, StoredPosts
from feedsieve.filters.engine.roles import Hydrator
from feedsieve.filters.facts.candidates import Candidates
from feedsieve.filters.facts.filled_in import FilledIn
from feedsieve.schemas import Id
from feedsieve.schemas.columns.columns import Columns
from feedsieve.schemas.columns.idsets import among
from feedsieve.schemas.columns.rows import pick
from feedsieve.schemas.model.limits import Limits, filled_in_bytes
from feedsieve.schemas.model.records import NO_IDS, Ids, Mask
from feedsieve.schemas.wire.candidate_table import COLUMN, cut
from feedsieve.schemas.wire.fill import RowMap, joined, newly_named, overlaid
from feedsieve.schemas.wire.fill_rules import MAX_LINKS, NAMING
from feedsieve.schemas.wire.plans import hashes_of
from feedsieve.schemas.wire.post_rows import NO_ROW, RowState

_OWN_FIELDS = [name for name in COLUMN if name not in ("tweet_id", "score")]
_TOO_MANY = Staleness("its request names too many posts (limits.list_ids)", has_lost_rows=False)


class AddStoredPosts(Hydrator[None]):
    """It gives the context new candidates. The message's own stay as they were sent, for the next one."""

    def __init__(self, limits: Limits) -> None:
        self._max_named = limits.list_ids
        self._max_bytes = filled_in_bytes(limits)

    def reads(self) -> list[type[Query[Any]]]:
        return [StoredPosts]

    async def hydrate(self, context: Context, sent: Columns) -> None:
        await self.fill_in(context)

    async def fill_in(self, context: Context, wanted: Ids | None = None) -> Columns:
        """Gives the request's own candidates. With `wanted`, the bare ones at other places count as missing."""
        sent, carried, unreadable = context.scanned.batch, context.carried, list[Id]()
        lender_ids = [one for one, _ in carried.lenders]
        has_own_fields = is_read = _has_own_fields(sent, lender_ids)
        if wanted is not None:
            (is_read := has_own_fields.copy())[wanted] = True
        read = sent if wanted is None else sent.select(is_read)
        ids, (message, spans) = read.plain_ids(), sent.message_spans()
        rows, staleness = await _ask(context, StoredPosts(ids + lender_ids, True), unreadable)
        rows, lender_rows = rows[: len(ids)], rows[len(ids) :]
        if wanted is None:
            posts = latest = overlaid(message, context.scanned.version, spans, rows)
        else:
            in_place: list[bytes | None] = [None] * len(sent)
            for place, row in zip(places := read.rows.tolist(), rows, strict=True):
                in_place[place] = row
            posts = overlaid(message, context.scanned.version, spans, in_place)
            latest = list(map(posts.__getitem__, places))
        if lender_ids:
            lenders = [
                overlaid(candidate, context.scanned.version, np.array([len(candidate)], np.int64), [row])[0]
                for (_, candidate), row in zip(carried.lenders, lender_rows, strict=True)
            ]
            ids, posts, latest = ids + lender_ids, posts + lenders, latest + lenders

        known, count = RowMap(), len(ids)
        known.put(ids[::-1], latest[::-1])
        # What a candidate names still counts where an earlier stage has left that one out.
        named = list({one: None for post in carried.witnesses for one in post.post_ids()})
        named = [named[at] for at in known.find(named)[1]]
        known.put(named, [NO_ROW] * len(named))
        for _ in range(MAX_LINKS):
            if not (named := named + newly_named(latest, known)):
                break
            if (count := count + len(named)) > self._max_named:
                unreadable, staleness = unreadable + named, _TOO_MANY
                break
            rows, later_staleness = await _ask(context, StoredPosts(named, False), unreadable)
            known.put(named, rows)
            latest, staleness = list(filter(None, rows)), staleness or later_staleness
            posts, named = posts + latest, []

        array, (states, revisions) = joined(posts, known, self._max_bytes)
        (filled := Columns.of_array(array)).take_scores_of(sent)
        has_own_fields = np.concatenate([has_own_fields, np.arange(len(posts) - len(sent)) < len(lender_ids)])
        unread = hashes_of(unreadable) if unreadable else NO_IDS
        filled_in = FilledIn(has_own_fields, states, revisions, unread, *staleness or ())
        context.candidates = Candidates(filled, carried.authors, carried.witnesses, filled_in)
        return filled.select(sent.rows)


def _has_own_fields(sent: Columns, lender_ids: list[Id]) -> Mask:
    """A bare copy of such a candidate counts too, since no later stage would look up an id that it has already."""
    own = pick(sent.tweet_id, sent.has(*_OWN_FIELDS))
    return among(sent.tweet_id, np.concatenate([own, hashes_of(lender_ids)]) if lender_ids else own)


def lenders_to(context: Context, filled_in: FilledIn, kept: Columns) -> list[tuple[Id, bytes]]:
    """The removed candidates without which a later stage would fill in the `kept` posts otherwise."""
    candidates, sent = context.candidates, context.scanned.batch
    is_lender = filled_in.has_own_fields.copy()
    is_lender[kept.rows] = False
    if not is_lender.any():
        return []
    ids = candidates.ids

    def named_by(posts: Mask) -> Mask:
        return among(ids, candidates.posts.ties(*NAMING, under=posts).ids)

    is_shown = candidates.shown_by(kept.tweet_id, ids)
    takers = pick(ids, is_shown & (filled_in.states == RowState.STORED.value))
    # A stored post takes fields from it, or else its row would be read in its place.
    is_lender &= named_by(candidates.shown_by(takers, ids)) | (named_by(is_shown) & (filled_in.revisions != 0))
    own = sent.select(is_lender[: len(sent)])
    message, spans = own.message_spans()
    lenders = [(one, cut(message, span)) for one, span in zip(own.plain_ids(), spans.tolist(), strict=True)]
    return [*lenders, *compress(context.carried.lenders, is_lender[len(sent) :])]


async def _ask(context: Context, query: StoredPosts, unreadable: list[Id]) -> PostRows:
    reply, problem = await context.lookups.answer(query)
    reply = reply or PostRows([None] * len(query.post_ids), Staleness(problem or "", True))
    if reply.staleness:
        unreadable += [one for one, row in zip(query.post_ids, reply.rows, strict=True) if row is None]
    return reply
