"""Removes candidates by id for which the posts table has nothing that was judged."""

from base64 import b64decode, b64encode

import numpy as np

from feedsieve.filters.engine.context import Context
from feedsieve.filters.engine.failures import Failure
from feedsieve.filters.engine.findings import Findings
from feedsieve.filters.engine.roles import MaskFilter
from feedsieve.filters.facts.candidates import Candidates
from feedsieve.filters.facts.fields import ABOVE_FIELDS, SHOWN_FIELDS
from feedsieve.filters.facts.filled_in import FilledIn
from feedsieve.filters.facts.reasons import Reason, Withheld
from feedsieve.schemas.columns.columns import Columns
from feedsieve.schemas.columns.idsets import among
from feedsieve.schemas.columns.rows import pick
from feedsieve.schemas.model.records import ZERO, Ids, Mask
from feedsieve.schemas.wire.post_rows import RowState

CORE_DATA = "core_data_hydration"

_REVISION = np.dtype("<u4")
_UNKNOWN = "it came as an id, and the posts table does not have it"
_NAMES = "it shows or replies to a post "


class NotFilledIn(MaskFilter):
    def judge(self, context: Context, posts: Columns) -> Findings:
        candidates = context.candidates
        if not (filled_in := candidates.filled_in):
            return
        states = filled_in.states.take(posts.rows)
        is_stored = states == RowState.STORED.value
        if filled_in.problem:
            context.lacks_data = True
            if filled_in.has_lost_rows and CORE_DATA not in context.degraded:
                context.failure = Failure("lookup_failed", filled_in.problem)
            yield states == RowState.MISSING.value, Withheld(f"it came as an id, and {filled_in.problem}")
            yield (
                is_stored & _naming(candidates, filled_in.unreadable, posts),
                Withheld(_NAMES + "that could not be read"),
            )
        if np.count_nonzero(filled_in.states):
            yield states == RowState.MISSING.value, _UNKNOWN
            yield states == RowState.DELETED.value, Reason.of("label:deleted", "it was deleted")
            if len(refused := pick(candidates.ids, filled_in.states == RowState.REFUSED.value)):
                yield states == RowState.REFUSED.value, "its latest record on posts is a dead letter"
                yield is_stored & _naming(candidates, refused, posts), _NAMES + "whose latest record is a dead letter"
        if not context.has_all_candidates and len(edited := _edited(context, filled_in)):
            reason = Withheld("it, or a post that it shows, was edited after it had been judged")
            yield candidates.nearest_among(edited, posts.tweet_id) >= ZERO, reason


def revisions_of(candidates: Candidates, filled_in: FilledIn, kept: Columns) -> str:
    """For a later stage, which reads the table again: what was judged of these posts, and of all that they show."""
    revisions = pick(filled_in.revisions, candidates.shown_by(kept.tweet_id, candidates.ids))
    return b64encode(revisions[revisions != ZERO].astype(_REVISION).tobytes()).decode()


def _edited(context: Context, filled_in: FilledIn) -> Ids:
    judged = np.frombuffer(b64decode(context.carried.revisions or ""), _REVISION).astype(np.int64)
    is_new = ~among(filled_in.revisions, judged) & (filled_in.states < RowState.CAME_WHOLE.value)
    return pick(context.candidates.ids, is_new)


def _naming(candidates: Candidates, ids: Ids, posts: Columns) -> Mask:
    """The posts that show or reply to one of these, or show a post that does."""
    rows, _ = candidates.posts.ties(*SHOWN_FIELDS, *ABOVE_FIELDS).among(ids)
    return candidates.nearest_among(pick(candidates.ids, rows), posts.tweet_id) >= ZERO
