"""Removes others' posts in which any text matches a muted word."""

from functools import partial

from feedsieve.filters.engine.base import Filter
from feedsieve.filters.engine.verdict import Verdict
from feedsieve.filters.facts.related import SHOWN_FIELDS, is_viewers_own
from feedsieve.filters.facts.shown import judged_with_shown
from feedsieve.filters.facts.texts import match_words
from feedsieve.schemas import Batch, Request

# Where feed_rules leaves the matches of the muted words, if it had to read the texts anyway.
MATCHES = "muted words"


class MutedKeyword(Filter):
    needs_features = ("muted_keywords",)

    def apply(self, request: Request, batch: Batch) -> Verdict:
        has_mutes = bool(request.user_features.muted_keywords)
        verdict = judged_with_shown(batch, partial(_judge, request)) if has_mutes else Verdict(batch)
        if request.unknown_features:
            verdict.at_risk = (
                batch.has_text("text", "quoted_text", "other_texts") | batch.has(*SHOWN_FIELDS)
            ).nonzero()[0]
        return verdict


def _judge(request: Request, batch: Batch) -> Verdict:
    verdict, mutes = Verdict(batch), request.user_features.muted_keywords
    matches = batch.memo[MATCHES] if MATCHES in batch.memo else match_words([mutes], batch)[0]
    others = (~is_viewers_own(request, batch)).nonzero()[0]
    for where, word, indexes in matches.by_word(batch.select(others)):
        verdict.remove_at(others[indexes], f'{where} matches the muted word "{word}"')
    return verdict
