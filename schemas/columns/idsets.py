"""Set operations on columns of ids. An id of 0 means "none", and is in no set. _idsets.pyx has the same."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from feedsieve.schemas.compiled import COMPILED
from feedsieve.schemas.model.records import Ids, Mask
from feedsieve.schemas.wire.candidate_table import cut


def among(ids: Ids, known: Ids) -> Mask:
    """Which of `ids` are in `known`."""
    return np.isin(ids, known[known != 0])


def index_in(ids: Ids, known: Ids) -> Ids:
    """For each id, the index at which it first occurs in `known`, or -1."""
    first = {one: index for index, one in reversed(list(enumerate(known.tolist()))) if one}
    return np.array([first.get(one, -1) for one in ids.tolist()], np.int64)


def nearest_roots(ids: Ids, roots: Ids, sources: Ids, targets: Ids) -> Ids:
    """For each id, the index of the nearest root that leads to it by edges from `sources` to `targets`, or -1."""
    targets_of: dict[int, list[int]] = {}
    for source, target in zip(sources.tolist(), targets.tolist(), strict=True):
        targets_of.setdefault(source, []).append(target)
    root_of = {0: -1}
    queue = [(root, index) for index, root in enumerate(roots.tolist())]
    for one, index in queue:
        if one not in root_of:
            root_of[one] = index
            queue += [(target, index) for target in targets_of.get(one, ())]
    return np.array([root_of.get(one, -1) for one in ids.tolist()], np.int64)


def distinct_texts(texts: bytes, spans: Ids) -> tuple[list[bytes], Ids]:
    """The different texts at these spans, and for each span the index of its own among them."""
    known: dict[bytes, int] = {}
    codes = [known.setdefault(cut(texts, span), len(known)) for span in spans.tolist()]
    return list(known), np.array(codes, np.int64)


def first_rows(ids: Ids) -> Ids:
    """For each id, the index at which it first occurs."""
    _, first, inverse = np.unique(ids, return_index=True, return_inverse=True)
    return first[inverse]


def repeats(ids: Ids) -> Mask:
    """Which ids have occurred at an earlier index."""
    return np.asarray(first_rows(ids) != np.arange(len(ids)))


def first_holders(rows: Ids, ids: Ids, count: int) -> Ids:
    """Each of `count` rows in turn takes its ids, unless an earlier row holds one of them.

    For each row it gives the first such holder, or -1.
    """
    ids_of: list[list[int]] = [[] for _ in range(count)]
    for row, one in zip(rows.tolist(), ids.tolist(), strict=True):
        ids_of[row].append(one)
    holder: dict[int, int] = {}
    firsts = []
    for row, own in enumerate(ids_of):
        firsts.append(min((holder[one] for one in own if one in holder), default=-1))
        holder |= dict.fromkeys(own if firsts[-1] < 0 else (), row)
    return np.array(firsts, np.int64)


def bloom_words(ids: Ids) -> NDArray[np.uint32]:
    """Eight hashes an id: the first four outputs of SplitMix64 seeded with it, each low half first.

    This is a stored format. It must never change.
    """
    z = ids.view(np.uint64)[:, None] + np.arange(1, 5, dtype=np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.asarray(z ^ (z >> np.uint64(31)), "<u8").view("<u4")


def in_bitmaps(ids: Ids, bitmaps: list[memoryview]) -> Mask:
    """Which ids have all eight bits set in one of these Bloom filters, whose sizes are powers of two."""
    words = bloom_words(ids)
    found = np.zeros(len(ids), np.bool_)
    for bitmap in bitmaps:
        bits = np.unpackbits(np.frombuffer(bitmap, np.uint8))
        found |= bits[words % len(bits)].all(axis=1)
    found[ids == 0] = False
    return found


if COMPILED and not TYPE_CHECKING:
    from feedsieve.schemas.columns._idsets import *  # noqa: F403
