"""Picks rows, and reads their cells from the candidate table. _rows.pyx has the same, with less cost a call."""

from collections.abc import Sequence

import numpy as np

from feedsieve.schemas.compiled import COMPILED
from feedsieve.schemas.model.records import Ids, Mask
from feedsieve.schemas.wire.candidate_table import LENGTH_MASK

if COMPILED:
    from feedsieve.schemas.columns import _rows


def take(table: Ids, column: int, rows: Ids) -> Ids:
    return _rows.take(table, column, rows) if COMPILED else table[column].take(rows)


def have_bits(table: Ids, column: int, rows: Ids, bits: int) -> Mask:
    """Where a cell has any of these bits."""
    return _rows.have_bits(table, column, rows, bits) if COMPILED else (table[column].take(rows) & bits).astype(bool)


def pick(ids: Ids, which: Mask | Ids) -> Ids:
    """Those under a mask, or at some indexes."""
    return _rows.pick(ids, which) if COMPILED else ids[which]


def strike(keep: Mask, mask: Mask) -> Ids | None:
    """Clears `keep` under the mask. Gives the indexes at which that changed it, if there are any."""
    if COMPILED:
        return _rows.strike(keep, mask)
    rows = (mask & keep).nonzero()[0]
    keep[rows] = False
    return rows if len(rows) else None


def flatten(spans: Ids, items: Ids) -> tuple[Ids, Ids]:
    """The items at these spans: for each, the index of its span, and its value."""
    if COMPILED:
        return _rows.flatten(spans, items)
    lengths = spans & LENGTH_MASK
    rows = np.repeat(np.arange(len(spans)), lengths)
    return rows, items[((spans >> 32) - lengths.cumsum() + lengths)[rows] + np.arange(len(rows))]


def gather(table: Ids, items: Ids, rows: Ids, columns: Sequence[tuple[int, bool]]) -> tuple[Ids, Ids, Ids]:
    """The ids that these rows have in these columns, of which the marked ones are lists.

    For each: the index of its row in `rows`, the id, and its place as candidate_table.py defines that.
    """
    if COMPILED:
        return _rows.gather(table, items, rows, columns)
    parts = [np.empty((3, 0), np.int64)]
    for column, is_list in columns:
        if is_list:
            indexes, at = flatten(table[column, rows], np.arange(len(items)))
            parts.append(np.array([indexes, items[at], -1 - at]))
        else:
            parts.append(np.array([np.arange(len(rows)), table[column, rows], 1 + column * table.shape[1] + rows]))
    found = np.concatenate(parts, axis=1)
    indexes, ids, places = np.ascontiguousarray(found[:, found[1] != 0])
    return indexes, ids, places
