"""Removes posts whose text or quoted text matches a muted word. The matching is in mutes/."""

import numpy as np

from feedsieve.filters.base import Filter
from feedsieve.filters.mutes.matcher import NO_MATCH, Matcher
from feedsieve.filters.verdict import Verdict
from feedsieve.schemas import Batch, Request


class MutedKeyword(Filter):
    needs_features = ("muted_keywords",)

    def apply(self, request: Request, batch: Batch) -> Verdict:
        verdict, mutes = Verdict(batch), request.user_features.muted_keywords
        if not mutes:
            return verdict
        texts, own = batch.text_spans("text")
        _, quoted = batch.text_spans("quoted_text")
        in_text, in_quote = Matcher(mutes).match(texts, np.concatenate([own, quoted])).reshape(2, -1)

        for where, found in (("its text", in_text), ("the quoted text", in_quote)):
            rows = (found != NO_MATCH).nonzero()[0]
            reasons = [f'{where} matches the muted word "{mutes[mute]}"' for mute in found[rows].tolist()]
            verdict.remove_rows(rows.tolist(), reasons)
        return verdict
