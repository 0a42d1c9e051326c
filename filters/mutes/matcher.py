"""Looks for all of a viewer's words in all of a request's texts at once."""

from collections.abc import Sequence

from feedsieve.filters.mutes.engine import search
from feedsieve.filters.mutes.patterns import patterns_of
from feedsieve.filters.mutes.views import View
from feedsieve.schemas.columns.rows import split
from feedsieve.schemas.model.records import NO_IDS, Ids


def match_groups(groups: Sequence[Sequence[str]], texts: bytes, spans: Ids) -> list[tuple[Ids, Ids]]:
    """For each group, the ascending indexes of the spans that it matches, and for each a word's index in the group."""
    patterns: list[tuple[View, bytes, int, int]] = [
        (view, pattern, group, index)
        for group, words in enumerate(groups)
        for index, word in enumerate(words)
        for view, pattern in patterns_of(word)
    ]
    matched = [(NO_IDS, NO_IDS)] * len(groups)
    for group, found, words in split(*search(patterns, texts, spans)) if patterns else ():
        matched[group] = found, words
    return matched
