"""Looks for words in all that a viewer reads of a post. The matching is in mutes/."""

from collections.abc import Sequence

import numpy as np

from feedsieve.filters.mutes.matcher import match_groups
from feedsieve.schemas import Batch
from feedsieve.schemas.idsets import index_in

# By a post's row in its message: which of its texts matched, and the word.
Matches = dict[int, tuple[str, str]]

_PLACES = ("its text", "the quoted text", "one of its other texts")


def match_words(groups: Sequence[Sequence[str]], batch: Batch) -> list[Matches]:
    """For each group of words, the posts that it matches. All groups share one pass."""
    texts, own = batch.text_spans("text")
    owners, others = batch.items("other_texts")
    spans = np.concatenate([own, batch.text_spans("quoted_text")[1], others])
    rows = np.concatenate([batch.rows, batch.rows, batch.rows[owners]])
    return [
        {
            row: (_PLACES[min(index // len(batch), 2)], words[word])
            # Backwards, so that a post's first text has the last word.
            for row, index, word in zip(*(one[::-1].tolist() for one in (rows[hits], hits, matched)), strict=True)
        }
        for words, (hits, matched) in zip(groups, match_groups(groups, texts, spans), strict=True)
    ]


def matches_in(batch: Batch, matches: Matches) -> list[tuple[int, str, str]]:
    """Those on this batch's posts: each post's index, where it matched, and the word."""
    indexes = index_in(np.fromiter(matches, np.int64, len(matches)) + 1, batch.rows + 1).tolist()
    return sorted((index, *match) for index, match in zip(indexes, matches.values(), strict=True) if index >= 0)
