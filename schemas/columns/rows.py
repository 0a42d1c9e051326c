"""Picks rows, and reads their cells from the candidate table. _rows.pyx has the same, with less cost a call."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from feedsieve.schemas.compiled import COMPILED
from feedsieve.schemas.model.records import Ids, Mask
from feedsieve.schemas.wire.candidate_table import LENGTH_MASK


def take(table: Ids, column: int, rows: Ids) -> Ids:
    return np.asarray(table[column, rows])


def have_bits(table: Ids, column: int, rows: Ids, bits: int) -> Mask:
    """Where a cell has any of these bits."""
    return np.asarray(table[column, rows] & bits, np.bool_)


def pick(ids: Ids, which: Mask | Ids) -> Ids:
    """The ids under a mask, or at some indexes."""
    return np.ascontiguousarray(ids[which])


def all_true(count: int) -> Mask:
    return np.ones(count, np.bool_)


def strike(alive: Mask, which: Mask | Ids, values: Ids | None = None) -> tuple[Ids, Ids | None] | None:
    """Clears `alive` under a mask, or at some indexes. `values` has one for each item of `which`.

    If that changes anything, it gives the indexes at which it did, and their values.
    """
    if which.dtype == np.bool_:
        rows = places = (which & alive).nonzero()[0]
    else:
        places = np.sort(np.unique(which, return_index=True)[1])
        places = places[alive[which[places]]]
        rows = which[places].astype(np.int64)
    alive[rows] = False
    return (rows, None if values is None else values[places]) if len(rows) else None


def split(keys: Ids, first: Ids, second: Ids, which: Mask | None = None) -> list[tuple[int, Ids, Ids]]:
    """For each different key, from the lowest, its items of `first` and of `second`. `which` leaves the others out."""
    places = np.arange(len(keys)) if which is None else which.nonzero()[0]
    places = places[keys[places].argsort(kind="stable")]
    distinct, starts = np.unique(keys[places], return_index=True)
    parts = zip(distinct.tolist(), np.split(places, starts[1:]), strict=False)
    return [(key, first[part], second[part]) for key, part in parts]


def longest(spans: Ids) -> tuple[int, int]:
    """The index of the first of the longest spans, and its length."""
    index = int((spans & LENGTH_MASK).argmax())
    return index, int(spans[index] & LENGTH_MASK)


def flatten(spans: Ids, items: Ids) -> tuple[Ids, Ids]:
    """The items at these spans: for each, the index of its span, and its value."""
    lengths = spans & LENGTH_MASK
    rows = np.repeat(np.arange(len(spans)), lengths)
    return rows, items[((spans >> 32) - lengths.cumsum() + lengths)[rows] + np.arange(len(rows))]


def gather(
    table: Ids, items: Ids, rows: Ids, columns: Sequence[tuple[int, bool, int]], which: Mask | None, with_places: bool
) -> tuple[Ids, Ids, Ids]:
    """The cells other than 0 that the rows under `which` have in some columns: each is its number, whether it is a
    list, and a tag.

    For each cell it gives the index of its row in `rows`, its value, and its column's tag or else its place, as
    candidate_table.py defines that.
    """
    parts, indexes = [np.empty((3, 0), np.int64)], np.arange(len(rows)) if which is None else which.nonzero()[0]
    for column, is_list, tag in columns:
        if is_list:
            owners, at = flatten(table[column, rows[indexes]], np.arange(len(items)))
            parts.append(np.array([indexes[owners], items[at], -1 - at]))
        else:
            parts.append(np.array([indexes, table[column, rows[indexes]], 1 + column * table.shape[1] + rows[indexes]]))
        if not with_places:
            parts[-1][2] = tag
    found = np.concatenate(parts, axis=1)
    owners, values, third = np.ascontiguousarray(found[:, found[1] != 0])
    return owners, values, third


if COMPILED and not TYPE_CHECKING:
    from feedsieve.schemas.columns._rows import *  # noqa: F403
