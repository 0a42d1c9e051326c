"""A request's candidates as the built-in steps get them: a Batch that keeps its columns, and knows more."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from feedsieve.schemas.catalog import LATEST, definition
from feedsieve.schemas.columns.batch import Batch, Shared
from feedsieve.schemas.columns.idsets import among, index_in, repeats
from feedsieve.schemas.columns.rows import all_true, gather, pick, split, take
from feedsieve.schemas.columns.tag_index import tags_like
from feedsieve.schemas.model.ids import Id, StringId
from feedsieve.schemas.model.records import NO_IDS, Ids, Mask, Scores
from feedsieve.schemas.model.tag_patterns import TagPatterns
from feedsieve.schemas.wire.candidate_table import (
    CANDIDATE,
    COLUMN,
    LIST_FIELDS,
    OWN_SPELLING,
    PRESENT,
    SPAN,
    CandidateTable,
)
from feedsieve.schemas.wire.plans import Plan, hashes_of, string_array
from feedsieve.schemas.wire.spelling import post_id_at

_POST_PLANS = {version: Plan(schema, False, StringId) for version, schema in CANDIDATE.items()}
_ARRAY_PLAN = Plan(definition("request") | {"fields": definition("request")["fields"][-1:]}, True)


class Ties(NamedTuple):
    """Any number of ids for each post. For each id, `rows` has its post's index, and `fields` that of its field."""

    rows: Ids
    ids: Ids
    fields: Ids

    def plus(self, other: "Ties") -> "Ties":
        if not (len(self.ids) and len(other.ids)):
            return self if len(self.ids) else other
        return Ties(*map(np.concatenate, zip(self, other, strict=True)))

    def among(self, known: Ids) -> tuple[Ids, Ids]:
        """The rows and the ids of the ties to an id in `known`."""
        found = among(self.ids, known)
        return pick(self.rows, found), pick(self.ids, found)

    def first_among(self, known: Ids, count: int) -> Ids:
        """For each of `count` posts, the first of its ids that is in `known`, or 0."""
        first, (rows, ids) = np.zeros(count, np.int64), self.among(known)
        first[rows[::-1]] = ids[::-1]
        return first

    def by_field(self, which: Mask) -> list[tuple[int, Ids, Ids]]:
        """Of the ties under a mask: each field's index, with its rows and its ids."""
        return split(self.fields, self.rows, self.ids, which)


_NO_TIES = Ties(NO_IDS, NO_IDS, NO_IDS)


class Columns(Batch):
    """A column is read once and then shared, so it must not be changed."""

    # The posts that no step has removed. Only the runner changes it.
    alive: Mask
    _is_whole = False

    @classmethod
    def of(cls, message: bytes, version: int, scanned: CandidateTable) -> "Columns":
        whole = cls(Shared(message, _POST_PLANS[version], *scanned, {}), np.arange(scanned.table.shape[1]))
        whole._is_whole = True
        return whole

    @classmethod
    def of_array(cls, candidates: bytes) -> "Columns":
        """Takes an Avro array of candidates in the latest version, whose sizes have been checked."""
        record, _ = _ARRAY_PLAN.scan(candidates, 0, len(candidates), len(candidates))
        return cls.of(candidates, LATEST, record["candidates"])

    def column(self, name: str) -> Ids:
        shared, column = self._shared, COLUMN[name]
        if column >= len(shared.table) + PRESENT:  # the message's version has no such field
            return np.zeros(len(self.rows), np.int64)
        cells = shared.table[column] if self._is_whole else take(shared.table, column, self.rows)
        self.__dict__[name] = cells  # which hides the class's descriptor from now on
        return cells

    def still_alive(self, count: int) -> "Columns":
        """The `count` posts that are alive, with no other."""
        if count == len(self.rows):
            return self
        selected = Columns(self._shared, pick(self.rows, self.alive))
        selected.alive = all_true(count)
        return selected

    def as_batch(self) -> Batch:
        return Batch(self._shared, self.rows)

    def uses(self, name: str) -> bool:
        """False if no candidate of the message has the field."""
        return bool(self._shared.used >> COLUMN[name] & 1)

    @property
    def texts(self) -> bytes:
        """What the cells of a text field are spans of."""
        return self._shared.texts

    def message_spans(self, rows: Ids | None = None) -> tuple[bytes, Ids]:
        """Where these posts lie, or else those at other places of the message."""
        return self._shared.message, take(self._shared.table, SPAN, self.rows if rows is None else rows)

    def first_tags(self, tag: str | TagPatterns) -> tuple[list[str], Ids]:
        """The message's folded tags in order, and for each post the index of its first that fits `tag`, or -1."""
        index = self._tags()
        return index.in_order, index.first_among(tags_like(tag, index.in_order), self._shared.table.shape[1]).take(
            self.rows
        )

    def ids_as_spelt(self, name: str) -> list[Id]:
        """As plain_ids(), for a feed: there a post or an author "007" is not 7."""
        ids = self.plain_ids(name)
        if not self._shared.used >> OWN_SPELLING & 1:
            return ids
        message, spans = self.message_spans()
        return [post_id_at(message, span, name) or one for one, span in zip(ids, spans.tolist(), strict=True)]

    def ties(self, *names: str, under: Mask | None = None) -> Ties:
        """The ids, or the spans of the texts, that the posts under a mask have in these fields, field after field."""
        shared = self._shared
        if not (columns := _columns(names, shared.used)):
            return _NO_TIES
        return tuple.__new__(Ties, gather(shared.table, shared.items, self.rows, columns, under, False))

    def ids_in(self, *names: str) -> set[Id]:
        """The ids in these fields, as they were given."""
        shared = self._shared
        _, ids, places = gather(shared.table, shared.items, self.rows, _columns(names, shared.used), None, True)
        if shared.string_ids.size:
            return set(self._as_given(ids, places))
        return set((pick(ids, ~repeats(ids)) if len(ids) > 1000 else ids).tolist())  # long threads repeat many

    @property
    def has_string_ids(self) -> bool:
        return bool(self._shared.string_ids.size)

    def string_ids_among(self, values: Ids) -> bytes | None:
        """The string ids whose hashes are among these values, as an Avro array. by_hash() reads it."""
        if not self.has_string_ids:
            return None
        hashes, spans, _ = self._shared.string_ids
        values = np.ascontiguousarray(values, np.int64)
        found = index_in(values, hashes)
        return string_array(self._shared.texts, spans[found[(found >= 0) & ~repeats(values)]])

    def fill(self, indexes: Ids, name: str, ids: list[Id]) -> None:
        """Gives these posts an id for a field that they lack. Steps see it, and the next message does not hold it."""
        shared, column, hashes, rows = self._shared, COLUMN[name], hashes_of(ids), self.rows[indexes]
        if (lacking := column + 1 - PRESENT - len(shared.table)) > 0:  # the message's version has no such field
            shared.table = np.insert(shared.table, [PRESENT] * lacking, 0, axis=0)
        shared.table[column][rows] = hashes
        shared.table[PRESENT][rows] |= 1 << column
        shared.used |= 1 << column
        self.__dict__.pop(name, None)
        texts, size, strings = [shared.texts], len(shared.texts), []
        for row, one, hashed in zip(rows.tolist(), ids, hashes.tolist(), strict=True):
            shared.filled.setdefault(row, {})[name] = one
            if isinstance(one, str):
                texts.append(text := one.encode())
                strings.append((hashed, size << 32 | len(text), 1 + column * shared.table.shape[1] + row))
                size += len(text)
        if strings:
            shared.texts = b"".join(texts)
            shared.string_ids = np.ascontiguousarray(np.hstack([shared.string_ids.reshape(3, -1), np.array(strings).T]))

    def take_scores_of(self, first: "Columns") -> None:
        """`first` is all the posts of another message, which are the first posts of this one."""
        shared, theirs, column = self._shared, first._shared, COLUMN["score"]
        if theirs.used >> column & 1:
            shared.table[column][: len(first)] = theirs.table[column]
            shared.table[PRESENT][: len(first)] |= theirs.table[PRESENT] & 1 << column
            shared.used, shared.is_scored = shared.used | 1 << column, theirs.is_scored

    def set_scores(self, scores: Scores) -> None:
        """These must be all the posts that are still to be judged."""
        shared, column = self._shared, COLUMN["score"]
        shared.is_scored = True
        shared.table[column][self.rows] = scores.view(np.int64)
        present = shared.table[PRESENT]
        present |= 1 << column
        shared.used |= 1 << column


@lru_cache(maxsize=4096)
def _columns(names: tuple[str, ...], used: int) -> tuple[tuple[int, bool, int], ...]:
    return tuple((COLUMN[one], one in LIST_FIELDS, at) for at, one in enumerate(names) if used >> COLUMN[one] & 1)
