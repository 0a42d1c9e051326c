"""Looks for words in all that a viewer reads of a post. The matching is in mutes/."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from feedsieve.filters.facts.fields import TEXT_FIELDS
from feedsieve.filters.mutes.matcher import match_groups
from feedsieve.schemas.columns.columns import Columns
from feedsieve.schemas.columns.idsets import repeats
from feedsieve.schemas.columns.rows import split
from feedsieve.schemas.model.records import NO_IDS, Ids, Mask, On

_PLACES: tuple[tuple[str, On], ...] = (
    ("its text", "post"),
    ("the quoted text", "quoted"),
    ("one of its other texts", "post"),
)
# Bounds memory where every group matches every text.
_HITS_AT_ONCE = 2**21


class Matches(NamedTuple):
    """The posts that a group of words matches, each with the first of its texts that does."""

    words: Sequence[str]
    rows: Ids = NO_IDS
    hits: Ids = NO_IDS  # a word's index, times the number of places, plus a place's

    def by_word(self, posts: Mask) -> Iterator[tuple[str, On, str, Ids]]:
        """For the posts under a mask: where they matched, whose text that is, the word, and their indexes."""
        for hit, rows, _ in split(self.hits, self.rows, self.rows, posts[self.rows]):
            yield *_PLACES[hit % len(_PLACES)], self.words[hit // len(_PLACES)], rows


def match_words(
    groups: Sequence[Sequence[str]], posts: Columns, which: Mask, in_each_place: bool = False
) -> list[Matches]:
    """All groups share one pass over the texts of the posts under the mask. By default a post has one match."""
    rows, spans, places = posts.ties(*TEXT_FIELDS, under=which)
    found, step = list(map(Matches, groups)), _HITS_AT_ONCE // len(groups)
    for start in range(0, len(spans), step):
        part = slice(start, start + step)
        for group, (at, words) in enumerate(match_groups(groups, posts.texts, spans[part])):
            if len(at):
                hits = words * len(_PLACES) + places[part][at]
                found[group] = _with_more(found[group], rows[part][at], hits, in_each_place)
    return found


def _with_more(matches: Matches, rows: Ids, hits: Ids, in_each_place: bool) -> Matches:
    if len(matches.rows):
        rows, hits = np.concatenate([matches.rows, rows]), np.concatenate([matches.hits, hits])
    is_first = ~repeats(rows * len(_PLACES) + hits % len(_PLACES) if in_each_place else rows)
    return Matches(matches.words, rows[is_first], hits[is_first])
