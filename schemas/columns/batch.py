"""A request's candidates as NumPy columns."""

from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any, NamedTuple, cast

import numpy as np

from feedsieve.schemas.columns.idsets import among, distinct_texts, first_rows, index_in
from feedsieve.schemas.columns.rows import flatten, gather, have_bits, pick, take
from feedsieve.schemas.columns.tag_index import TagIndex
from feedsieve.schemas.model import snowflake
from feedsieve.schemas.model.ids import Id, StringId
from feedsieve.schemas.model.records import NO_IDS, Attribute, Ids, Mask, Post, Scores
from feedsieve.schemas.wire.candidate_table import (
    ATTRIBUTE_TYPES,
    CANDIDATE,
    COLUMN,
    ITEMS_PER_ATTRIBUTE,
    LENGTH_MASK,
    LIST_FIELDS,
    NOT_BLANK,
    OWN_SPELLING,
    PRESENT,
    SPAN,
    SPAN_FIELDS,
    Columns,
    cut,
)
from feedsieve.schemas.wire.plans import Plan, hashes_of, string_array
from feedsieve.schemas.wire.spelling import post_id_at

_POST_PLANS = {version: Plan(schema, False, StringId) for version, schema in CANDIDATE.items()}
_SCORE = COLUMN["score"]


@dataclass(slots=True)
class _Shared:
    """What all selections from one message have in common."""

    message: bytes
    plan: Plan
    table: Ids
    texts: bytes
    items: Ids
    string_ids: Ids
    used: int
    rows: Ids  # of the candidates that reached this stage
    filled: dict[int, dict[str, Id]]  # by row: the ids that were filled in, which the message lacks
    is_scored: bool = False
    warnings: dict[int, str] = field(default_factory=dict)
    memo: dict[str, Any] = field(default_factory=dict)


class _Column:
    """A field's values for the batch's posts, as a fresh array. Absent is 0, and a string id is its hash."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._index = COLUMN[name]

    def __get__(self, batch: "Batch", owner: type) -> Ids:
        return batch._field(self._index)


class Batch:
    """Some of a message's candidates, in order. Selecting from it copies only row numbers."""

    __slots__ = ("_shared", "rows")

    tweet_id = _Column()
    author_id = _Column()
    created_at_ms = _Column()
    retweeted_tweet_id = _Column()
    retweeted_user_id = _Column()
    in_reply_to_tweet_id = _Column()
    quoted_tweet_id = _Column()
    quoted_user_id = _Column()
    subscription_author_id = _Column()
    engagement_count = _Column()
    author_followers = _Column()
    conversation_id = _Column()
    in_reply_to_user_id = _Column()

    def __init__(self, shared: _Shared, rows: Ids) -> None:
        self._shared = shared
        self.rows = rows  # the posts' places in the message

    @classmethod
    def of(cls, message: bytes, version: int, columns: Columns) -> "Batch":
        rows = np.arange(columns.table.shape[1])
        return cls(_Shared(message, _POST_PLANS[version], *columns, rows, {}), rows)

    def __len__(self) -> int:
        return len(self.rows)

    def _values(self, column: int) -> Ids:
        return take(self._shared.table, column, self.rows)

    def _field(self, column: int) -> Ids:
        shared, rows = self._shared, self.rows
        return take(shared.table, column, rows) if shared.used >> column & 1 else np.zeros(len(rows), np.int64)

    def select(self, which: Mask | Ids) -> "Batch":
        """The posts under a mask, or at some indexes."""
        return Batch(self._shared, np.ascontiguousarray(pick(self.rows, which)))

    def has(self, *names: str) -> Mask:
        """Where a field, or any of several, is not absent."""
        return self._marked(PRESENT, _bits(names))

    def _marked(self, column: int, bits: int) -> Mask:
        if not bits & self._shared.used:
            return np.zeros(len(self.rows), np.bool_)
        return have_bits(self._shared.table, column, self.rows, bits)

    def is_true(self, name: str) -> Mask:
        """Where a boolean field is true."""
        return self._field(COLUMN[name]).astype(np.bool_)

    def has_text(self, *names: str) -> Mask:
        """Where `text`, or any of the named fields, holds more than white space."""
        return self._marked(NOT_BLANK, _bits(names or ("text",)))

    @property
    def score(self) -> Scores:
        """The producer's score before scoring, and the scorer's after. Absent is NaN."""
        scores = self._values(_SCORE).view(np.float64)
        return scores if self._shared.is_scored else np.where(self.has("score"), scores, np.nan)

    def posted_at(self) -> tuple[Ids, Mask]:
        """Each post's time, from `created_at_ms` or else from its id, and where it has one."""
        in_id = snowflake.time_in(self.tweet_id)
        if not self.uses("created_at_ms"):
            return in_id, in_id > snowflake.EPOCH_MS
        given = self.has("created_at_ms")
        return np.where(given, self.created_at_ms, in_id), given | (in_id > snowflake.EPOCH_MS)

    def strings(self, name: str = "text") -> list[str]:
        """A string field's values. Absent is empty."""
        if name not in SPAN_FIELDS:
            raise TypeError(f"{name} is not one of the string fields: {', '.join(SPAN_FIELDS)}")
        texts, spans = self.text_spans(name)
        return [texts[span >> 32 : (span >> 32) + (span & LENGTH_MASK)].decode() for span in spans.tolist()]

    def ids(self, name: str = "tweet_id") -> list[Id]:
        """An id field's values: numbers, and the strings that spell none. Absent is 0."""
        return [StringId(one) if isinstance(one, str) else one for one in self.plain_ids(name)]

    def _as_given(self, values: Ids, places: Ids) -> list[Id]:
        if not self.has_string_ids:
            return cast("list[Id]", values.tolist())
        texts, (_, spans, all_places) = self._shared.texts, self._shared.string_ids
        found = index_in(places, all_places)
        return [
            texts[span >> 32 : (span >> 32) + (span & LENGTH_MASK)].decode() if span else value
            for value, span in zip(values.tolist(), np.where(found < 0, 0, spans[found]).tolist(), strict=True)
        ]

    def has_tag(self, tag: str) -> Mask:
        """Where `tags` holds it. Case is ignored, and lang:* is any tag that starts so."""
        return self._mask_at(self._tags().rows_with(tag)).take(self.rows)

    def _tags(self) -> TagIndex:
        if "tags" not in self.memo:
            indexes, spans = self.everything().items("tags")
            self.memo["tags"] = TagIndex(self._shared.texts, self._shared.rows[indexes], spans)
        return cast(TagIndex, self.memo["tags"])

    def _mask_at(self, rows: Ids) -> Mask:
        """Over all the message's candidates."""
        mask = np.zeros(self._shared.table.shape[1], np.bool_)
        mask[rows] = True
        return mask

    def attribute(self, name: str) -> list[Attribute | None]:
        """One of `attributes`, whatever its type."""
        found: list[Attribute | None] = [None] * len(self)
        rows, types, words = self._attribute(name)
        for row, type_, word, real in zip(
            *(one.tolist() for one in (rows, types, words, words.view("f8"))), strict=True
        ):
            kind = ATTRIBUTE_TYPES[type_]
            found[row] = (
                real if kind is float else cut(self._shared.texts, word).decode() if kind is str else kind(word)
            )
        return found

    def numbers(self, name: str) -> Scores:
        """One of `attributes`, as floats. A boolean is 0 or 1; absent, or a string, is NaN."""
        found = np.full(len(self), np.nan)
        rows, types, words = self._attribute(name)
        found[rows] = np.choose(types, [words, words, words.view(np.float64), np.nan])
        return found

    def _attribute(self, name: str) -> tuple[Ids, Ids, Ids]:
        rows, items = self.items("attributes")
        keys, types, words = items.reshape(-1, ITEMS_PER_ATTRIBUTE).T
        names, codes = distinct_texts(self._shared.texts, np.ascontiguousarray(keys))
        wanted = np.array([one == name.encode() for one in names], np.bool_)[codes]
        return rows[::ITEMS_PER_ATTRIBUTE][wanted], types[wanted], words[wanted]

    def posts(self) -> list[Post]:
        """One object a post: simple, and slower than the columns."""
        message, read, posts = self._shared.message, self._shared.plan.read, []
        for span, score in zip(self._values(SPAN).tolist(), self.score.tolist(), strict=True):
            post = Post(*read(message, span >> 32, (span >> 32) + (span & LENGTH_MASK)).values())
            post.score = score if score == score else None
            posts.append(post)
        if filled := self._shared.filled:
            for row, post in zip(self.rows.tolist(), posts, strict=True):
                for name, one in filled.get(row, {}).items():
                    setattr(post, name, StringId(one) if isinstance(one, str) else one)
        return posts

    # The rest serves the stages and the built-in filters.

    def everything(self) -> "Batch":
        """All the candidates that reached this stage, also those that it has removed."""
        return Batch(self._shared, self._shared.rows)

    def for_next_stage(self) -> "Batch":
        """As if scanned from a message that holds only these posts."""
        return Batch(replace(self._shared, rows=self.rows, is_scored=False, warnings={}, memo={}), self.rows)

    @property
    def memo(self) -> dict[str, Any]:
        """For what several filters of a stage need, worked out once."""
        return self._shared.memo

    def uses(self, name: str) -> bool:
        """False if no candidate of the message has the field."""
        return bool(self._shared.used >> COLUMN[name] & 1)

    def items(self, name: str) -> tuple[Ids, Ids]:
        """All the items of a list field: for each, its post's index and its id, or its text's span."""
        return flatten(self._values(COLUMN[name]), self._shared.items) if self.uses(name) else (NO_IDS, NO_IDS)

    def first_tags(self, tag: str) -> tuple[list[str], Ids]:
        """The message's folded tags in order, and for each post the index of its first that fits `tag`, or -1."""
        index = self._tags()
        return index.in_order, index.first_fitting(tag, self._shared.table.shape[1]).take(self.rows)

    def plain_ids(self, name: str = "tweet_id", *, as_spelt: bool = False) -> list[Id]:
        """As ids(), for what leaves the filters. With `as_spelt`, for a feed, a post or an author "007" is not 7."""
        places = 1 + COLUMN[name] * self._shared.table.shape[1] + self.rows
        ids = self._as_given(self._field(COLUMN[name]), places)
        if not (as_spelt and self._shared.used >> OWN_SPELLING & 1):
            return ids
        message, spans = self.message_spans()
        return [post_id_at(message, span, name) or one for one, span in zip(ids, spans.tolist(), strict=True)]

    def ties(self, *names: str) -> "Ties":
        """The ids in these fields, lists too, field after field."""
        rows, ids, _ = self._gather(names)
        return Ties(rows, ids)

    def ids_in(self, *names: str) -> set[Id]:
        """The same ids, as they were given."""
        _, ids, places = self._gather(names)
        return set(self._as_given(ids, places))

    def _gather(self, names: tuple[str, ...]) -> tuple[Ids, Ids, Ids]:
        shared = self._shared
        if not (used := shared.used & _bits(names)):
            return NO_IDS, NO_IDS, NO_IDS
        return gather(shared.table, shared.items, self.rows, _columns(names, used))

    def string_ids_among(self, values: Ids) -> bytes | None:
        """The string ids whose hashes are among these values, as an Avro array. by_hash() reads it."""
        if not self.has_string_ids:
            return None
        hashes, spans, _ = self._shared.string_ids
        values = np.ascontiguousarray(values, np.int64)
        found = index_in(values, hashes)
        found = found[(found >= 0) & (first_rows(values) == np.arange(len(values)))]
        return string_array(self._shared.texts, spans[found])

    @property
    def has_string_ids(self) -> bool:
        return bool(self._shared.string_ids.size)

    def text_spans(self, name: str) -> tuple[bytes, Ids]:
        return self._shared.texts, self._field(COLUMN[name])

    def message_spans(self) -> tuple[bytes, Ids]:
        return self._shared.message, self._values(SPAN)

    def fill(self, name: str, ids: list[Id]) -> None:
        """Gives each post an id for a field that it lacks. Filters see it, and the next message does not hold it."""
        shared, column, hashes = self._shared, COLUMN[name], hashes_of(ids)
        if (lacking := column + 1 - PRESENT - len(shared.table)) > 0:  # the message's version has no such field
            shared.table = np.insert(shared.table, [PRESENT] * lacking, 0, axis=0)
        shared.table[column][self.rows] = hashes
        shared.table[PRESENT][self.rows] |= 1 << column
        shared.used |= 1 << column
        texts, size, strings = [shared.texts], len(shared.texts), []
        for row, one, hashed in zip(self.rows.tolist(), ids, hashes.tolist(), strict=True):
            shared.filled.setdefault(row, {})[name] = one
            if isinstance(one, str):
                texts.append(text := one.encode())
                strings.append((hashed, size << 32 | len(text), 1 + column * shared.table.shape[1] + row))
                size += len(text)
        if strings:
            shared.texts = b"".join(texts)
            shared.string_ids = np.ascontiguousarray(np.hstack([shared.string_ids.reshape(3, -1), np.array(strings).T]))

    def set_scores(self, scores: Scores) -> None:
        """For all that reached this stage."""
        self._shared.is_scored = True
        self._shared.table[_SCORE][self.rows] = scores.view(np.int64)
        self._shared.table[PRESENT] |= 1 << _SCORE
        self._shared.used |= 1 << _SCORE

    def set_warning(self, index: int, warning: str) -> None:
        self._shared.warnings[int(self.rows[index])] = warning

    def warnings(self) -> list[str | None]:
        return list(map(self._shared.warnings.get, self.rows.tolist()))


class Ties(NamedTuple):
    """Any number of ids for each post of a batch: `rows` has the index of each id's post."""

    rows: Ids
    ids: Ids

    def plus(self, other: "Ties") -> "Ties":
        return Ties(*map(np.concatenate, zip(self, other, strict=True))) if len(other.ids) else self

    def first_among(self, known: Ids, batch: Batch) -> Ids:
        """For each post, the first of its ids that is in `known`, or 0."""
        first, found = np.zeros(len(batch), np.int64), among(self.ids, known).nonzero()[0][::-1]
        first[self.rows[found]] = self.ids[found]
        return first


@cache
def _bits(names: tuple[str, ...]) -> int:
    return sum([1 << COLUMN[name] for name in names])


@cache
def _columns(names: tuple[str, ...], used: int) -> tuple[tuple[int, bool], ...]:
    return tuple((COLUMN[name], name in LIST_FIELDS) for name in names if used >> COLUMN[name] & 1)
