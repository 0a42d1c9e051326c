"""Looks for words in all that a viewer reads of a post. The matching is in mutes/."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from feedsieve.filters.mutes.matcher import match_groups
from feedsieve.schemas import Batch
from feedsieve.schemas.columns.idsets import first_rows, index_in
from feedsieve.schemas.model.records import NO_IDS, Ids

_PLACES = ("its text", "the quoted text", "one of its other texts")
# Bounds memory where every group matches every text.
_HITS_AT_ONCE = 2**21


class Matches(NamedTuple):
    """The posts that a group of words matches, each with the first of its texts that does."""

    words: Sequence[str]
    rows: Ids = NO_IDS  # in the message
    hits: Ids = NO_IDS  # a word's index, times the number of places, plus a place's

    def by_word(self, batch: Batch) -> Iterator[tuple[str, str, Ids]]:
        """For this batch's posts: where they matched, the word, and their indexes."""
        if not len(self.rows):
            return
        indexes = index_in(self.rows + 1, batch.rows + 1)
        found = np.sort(self.hits[indexes >= 0] << 32 | indexes[indexes >= 0])
        hits, indexes = found >> 32, found & 2**32 - 1
        starts = (first_rows(hits) == np.arange(len(hits))).nonzero()[0].tolist()
        for start, end in pairwise([*starts, len(hits)]):
            word, place = divmod(int(hits[start]), len(_PLACES))
            yield _PLACES[place], self.words[word], indexes[start:end]


def match_words(groups: Sequence[Sequence[str]], batch: Batch) -> list[Matches]:
    """All groups share one pass over the texts."""
    texts, own = batch.text_spans("text")
    owners, others = batch.items("other_texts")
    spans = np.concatenate([own, batch.text_spans("quoted_text")[1], others])
    rows = np.concatenate([batch.rows, batch.rows, batch.rows[owners]])
    found, step = list(map(Matches, groups)), _HITS_AT_ONCE // len(groups)
    for start in range(0, len(spans), step):
        for group, (at, words) in enumerate(match_groups(groups, texts, spans[start : start + step])):
            if len(at):
                hits = words * len(_PLACES) + np.minimum((at + start) // len(batch), len(_PLACES) - 1)
                found[group] = _with_more(found[group], rows[at + start], hits)
    return found


def _with_more(matches: Matches, rows: Ids, hits: Ids) -> Matches:
    if len(matches.rows):
        rows, hits = np.concatenate([matches.rows, rows]), np.concatenate([matches.hits, hits])
    is_first = first_rows(rows) == np.arange(len(rows))
    return Matches(matches.words, rows[is_first], hits[is_first])
