"""Fills in bare candidates from the posts table, and adds the stored posts that any candidate names."""

from typing import Any

import numpy as np

from feedsieve.filters.engine.context import Context
from feedsieve.filters.engine.queries import PostRows, Query, Staleness, StoredPosts
from feedsieve.filters.engine.roles import Hydrator
from feedsieve.filters.facts.candidates import Candidates
from feedsieve.filters.facts.filled_in import FilledIn
from feedsieve.schemas import Id
from feedsieve.schemas.columns.columns import Columns
from feedsieve.schemas.model.limits import Limits, filled_in_bytes
from feedsieve.schemas.model.records import NO_IDS
from feedsieve.schemas.wire.candidate_table import COLUMN
from feedsieve.schemas.wire.fill import joined, newly_named, overlaid
from feedsieve.schemas.wire.fill_rules import MAX_LINKS
from feedsieve.schemas.wire.plans import hashes_of

_OWN_FIELDS = [name for name in COLUMN if name not in ("tweet_id", "score")]


class AddStoredPosts(Hydrator[None]):
    """It gives the context new candidates. The message's own stay as they were sent, for the next one."""

    def __init__(self, limits: Limits) -> None:
        self._max_named = limits.list_ids
        self._max_bytes = filled_in_bytes(limits)

    def reads(self) -> list[type[Query[Any]]]:
        return [StoredPosts]

    async def hydrate(self, context: Context, sent: Columns) -> None:
        ids, unreadable = sent.plain_ids(), list[Id]()
        rows, staleness = await _ask(context, StoredPosts(ids, True), unreadable)
        message, spans = sent.message_spans()
        posts = latest = overlaid(message, context.scanned.version, spans, rows)
        known: dict[Id, bytes | None] = dict(zip(reversed(ids), reversed(posts), strict=True))
        # What a candidate names still counts where an earlier stage has left that one out.
        named = list({one: None for post in context.carried.witnesses for one in post.post_ids() if one not in known})
        known.update(dict.fromkeys(named))
        for _ in range(MAX_LINKS):
            if not (named := named + newly_named(latest, known)):
                break
            if len(known) > self._max_named:
                unreadable, staleness = (
                    unreadable + named,
                    Staleness("they name too many posts (limits.list_ids)", False),
                )
                break
            rows, later_staleness = await _ask(context, StoredPosts(named, False), unreadable)
            known.update(zip(named, rows, strict=True))
            latest, staleness = list(filter(None, rows)), staleness or later_staleness
            posts, named = posts + latest, []

        array, (states, revisions) = joined(posts, known, self._max_bytes)
        unread = hashes_of(unreadable) if unreadable else NO_IDS
        has_own_fields = np.zeros(len(posts), np.bool_)
        has_own_fields[: len(ids)] = sent.has(*_OWN_FIELDS)
        filled_in, carried = FilledIn(has_own_fields, states, revisions, unread, *staleness or ()), context.carried
        context.candidates = Candidates(Columns.of_array(array), carried.authors, carried.witnesses, filled_in)


async def _ask(context: Context, query: StoredPosts, unreadable: list[Id]) -> PostRows:
    reply, problem = await context.lookups.answer(query)
    reply = reply or PostRows([None] * len(query.post_ids), Staleness(problem or "", True))
    if reply.staleness:
        unreadable += [one for one, row in zip(query.post_ids, reply.rows, strict=True) if row is None]
    return reply
