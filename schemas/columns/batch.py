"""A request's candidates as NumPy columns, as users' filters and scorers get them."""

from dataclasses import dataclass
from functools import cache
from typing import Self

import numpy as np

from feedsieve.schemas.columns.idsets import distinct_texts, index_in
from feedsieve.schemas.columns.rows import flatten, have_bits, pick, take
from feedsieve.schemas.columns.tag_index import TagIndex
from feedsieve.schemas.model import snowflake
from feedsieve.schemas.model.ids import Id, StringId
from feedsieve.schemas.model.records import NO_IDS, Attribute, Ids, Mask, Post, Scores
from feedsieve.schemas.wire.candidate_table import (
    ATTRIBUTE_TYPES,
    COLUMN,
    ITEMS_PER_ATTRIBUTE,
    LENGTH_MASK,
    NOT_BLANK,
    PRESENT,
    SPAN,
    SPAN_FIELDS,
    cut,
)
from feedsieve.schemas.wire.plans import Plan

_SCORE = COLUMN["score"]
_LOW_BITS, _EPOCH_MS = np.array(snowflake.LOW_BITS), np.array(snowflake.EPOCH_MS)


@dataclass(slots=True)
class Shared:
    """What all selections from one message have in common."""

    message: bytes
    plan: Plan
    table: Ids
    texts: bytes
    items: Ids
    string_ids: Ids
    used: int
    filled: dict[int, dict[str, Id]]  # by row: the ids that were filled in, which the message lacks
    is_scored: bool = False
    tags: TagIndex | None = None


class _Column:
    """A field's values for the batch's posts. Absent is 0, and a string id is its hash."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, batch: "Batch", owner: type) -> Ids:
        return batch.column(self._name)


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

    def __init__(self, shared: Shared, rows: Ids) -> None:
        self._shared = shared
        self.rows = rows  # the posts' places in the message

    def __len__(self) -> int:
        return len(self.rows)

    def column(self, name: str) -> Ids:
        """A field's cells of the candidate table, as a fresh array."""
        shared, column = self._shared, COLUMN[name]
        return (
            take(shared.table, column, self.rows) if shared.used >> column & 1 else np.zeros(len(self.rows), np.int64)
        )

    def select(self, which: Mask | Ids) -> Self:
        """The posts under a mask, or at some indexes."""
        return type(self)(self._shared, pick(self.rows, which))

    def has(self, *names: str) -> Mask:
        """Where a field, or any of several, is not absent."""
        return have_bits(self._shared.table, PRESENT, self.rows, bits_of(names) & self._shared.used)

    def is_true(self, name: str) -> Mask:
        """Where a boolean field is true."""
        return self.column(name).astype(np.bool_)

    def has_text(self, *names: str) -> Mask:
        """Where `text`, or any of the named fields, holds more than white space."""
        return have_bits(self._shared.table, NOT_BLANK, self.rows, bits_of(names or ("text",)))

    @property
    def score(self) -> Scores:
        """The producer's score before scoring, and the scorer's after. Absent is NaN."""
        scores = take(self._shared.table, _SCORE, self.rows).view(np.float64)
        return scores if self._shared.is_scored else np.where(self.has("score"), scores, np.nan)

    def posted_at(self) -> tuple[Ids, Mask]:
        """Each post's time, from `created_at_ms` or else from its id, and where it has one."""
        in_id = (self.tweet_id >> _LOW_BITS) + _EPOCH_MS
        if not self._shared.used >> COLUMN["created_at_ms"] & 1:
            return in_id, in_id > _EPOCH_MS
        given = self.has("created_at_ms")
        return np.where(given, self.created_at_ms, in_id), given | (in_id > _EPOCH_MS)

    def strings(self, name: str = "text") -> list[str]:
        """A string field's values. Absent is empty."""
        if name not in SPAN_FIELDS:
            raise TypeError(f"{name} is not one of the string fields: {', '.join(SPAN_FIELDS)}")
        texts, spans = self._shared.texts, self.column(name)
        return [texts[span >> 32 : (span >> 32) + (span & LENGTH_MASK)].decode() for span in spans.tolist()]

    def ids(self, name: str = "tweet_id") -> list[Id]:
        """An id field's values: numbers, and the strings that spell none. Absent is 0."""
        return [StringId(one) if isinstance(one, str) else one for one in self.plain_ids(name)]

    def plain_ids(self, name: str = "tweet_id") -> list[Id]:
        """As ids(), but with plain strings, for what leaves the filters."""
        if not self._shared.string_ids.size:
            return self.column(name).tolist()  # type: ignore[no-any-return]
        return self._as_given(self.column(name), 1 + COLUMN[name] * self._shared.table.shape[1] + self.rows)

    def _as_given(self, values: Ids, places: Ids) -> list[Id]:
        texts, (_, spans, all_places) = self._shared.texts, self._shared.string_ids
        found = index_in(places, all_places)
        return [
            texts[span >> 32 : (span >> 32) + (span & LENGTH_MASK)].decode() if span else value
            for value, span in zip(values.tolist(), np.where(found < 0, 0, spans[found]).tolist(), strict=True)
        ]

    def has_tag(self, tag: str) -> Mask:
        """Where `tags` holds it. Case is ignored, and lang:* is any tag that starts so."""
        found = np.zeros(self._shared.table.shape[1], np.bool_)
        found[self._tags().rows_with(tag)] = True
        return found.take(self.rows)

    def _tags(self) -> TagIndex:
        shared = self._shared
        if shared.tags is None:
            shared.tags = TagIndex(shared.texts, *self._items("tags", np.arange(shared.table.shape[1])))
        return shared.tags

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
        rows, items = self._items("attributes", self.rows)
        keys, types, words = items.reshape(-1, ITEMS_PER_ATTRIBUTE).T
        names, codes = distinct_texts(self._shared.texts, np.ascontiguousarray(keys))
        wanted = np.array([one == name.encode() for one in names], np.bool_)[codes]
        return rows[::ITEMS_PER_ATTRIBUTE][wanted], types[wanted], words[wanted]

    def posts(self) -> list[Post]:
        """One object a post: simple, and slower than the columns."""
        message, read, posts = self._shared.message, self._shared.plan.read, []
        for span, score in zip(take(self._shared.table, SPAN, self.rows).tolist(), self.score.tolist(), strict=True):
            post = Post(*read(message, span >> 32, (span >> 32) + (span & LENGTH_MASK)).values())
            post.score = score if score == score else None
            posts.append(post)
        if filled := self._shared.filled:
            for row, post in zip(self.rows.tolist(), posts, strict=True):
                for name, one in filled.get(row, {}).items():
                    setattr(post, name, StringId(one) if isinstance(one, str) else one)
        return posts

    def _items(self, name: str, rows: Ids) -> tuple[Ids, Ids]:
        """All the items that these rows have in a list field: for each, its row's index and its value."""
        shared = self._shared
        if not shared.used >> COLUMN[name] & 1:
            return NO_IDS, NO_IDS
        return flatten(take(shared.table, COLUMN[name], rows), shared.items)


@cache
def bits_of(names: tuple[str, ...]) -> int:
    return sum([1 << COLUMN[name] for name in names])
