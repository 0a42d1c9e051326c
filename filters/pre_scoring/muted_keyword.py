"""Removes others' posts in which any text matches a muted word."""

from feedsieve.filters.engine.context import Context
from feedsieve.filters.engine.findings import Findings
from feedsieve.filters.engine.roles import MaskFilter
from feedsieve.filters.facts.fields import SHOWN_FIELDS, TEXT_FIELDS, is_viewers_own
from feedsieve.filters.facts.reasons import Reason
from feedsieve.filters.facts.texts import match_words
from feedsieve.schemas.columns.columns import Columns
from feedsieve.schemas.model.records import Mask


class _InPost(Reason):
    cause = "muted_word"


class _InQuoted(_InPost):
    on = "quoted"


# A request has dozens of these reasons, and as classes they cost less to make.
_REASONS = {one.on: one for one in (_InPost, _InQuoted)}


class MutedKeyword(MaskFilter):
    needs_features = ("muted_keywords",)
    judges_shown = True

    def judge(self, context: Context, posts: Columns) -> Findings:
        if mutes := context.request.user_features.muted_keywords:
            judged = context.candidates.with_shown(posts.alive)
            matches = context.mute_matches or match_words([mutes], posts, judged, context.lists_every_cause)[0]
            if len(matches.rows):
                for where, on, word, rows in matches.by_word(~is_viewers_own(context.request, posts)):
                    yield rows, _REASONS[on](f'{where} matches the muted word "{word}"')

    def at_risk(self, context: Context, posts: Columns) -> Mask:
        return posts.has_text(*TEXT_FIELDS) | posts.has(*SHOWN_FIELDS)
