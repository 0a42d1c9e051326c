"""A request's candidates as NumPy columns."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from feedsieve.schemas import snowflake
from feedsieve.schemas.columns import CANDIDATE, COLUMN, LENGTH_MASK, NOT_BLANK, PRESENT, SPAN, Columns
from feedsieve.schemas.plans import Plan
from feedsieve.schemas.records import Ids, Mask, Post, Scores

_CANDIDATE_PLAN = Plan(CANDIDATE)
_SCORE = COLUMN["score"]


@dataclass(slots=True)
class _Shared:
    """What all selections from one message have in common."""

    message: bytes
    table: Ids
    texts: bytes
    warnings: dict[int, str] = field(default_factory=dict)


class _Column:
    """A field's values for the batch's posts, as a fresh array. Absent is 0."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._index = COLUMN[name]

    def __get__(self, batch: "Batch", owner: type) -> Ids:
        return batch._values(self._index)


class Batch:
    """Some of a message's candidates, in order. Selecting from it copies only row numbers."""

    __slots__ = ("_rows", "_shared")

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

    def __init__(self, shared: _Shared, rows: Ids) -> None:
        self._shared = shared
        self._rows = rows

    @classmethod
    def of(cls, message: bytes, columns: Columns) -> "Batch":
        return cls(_Shared(message, columns.table, columns.texts), np.arange(columns.table.shape[1]))

    def __len__(self) -> int:
        return len(self._rows)

    def _values(self, column: int) -> Ids:
        values: Ids = self._shared.table[column].take(self._rows)
        return values

    def select(self, which: Mask | Ids) -> "Batch":
        """The posts under a mask, or at some indexes."""
        return Batch(self._shared, self._rows[which])

    def has(self, name: str) -> Mask:
        """Where a field is not absent."""
        return (self._values(PRESENT) & 1 << COLUMN[name]).astype(np.bool_)

    def is_true(self, name: str) -> Mask:
        """Where a boolean field is true."""
        return self._values(COLUMN[name]).astype(np.bool_)

    def has_text(self) -> Mask:
        """Where `text` is more than white space."""
        return (self._values(NOT_BLANK) & 1 << COLUMN["text"]).astype(np.bool_)

    @property
    def score(self) -> Scores:
        """The producer's score before scoring, and the scorer's after. Absent is NaN."""
        return np.where(self.has("score"), self._values(_SCORE).view(np.float64), np.nan)

    def posted_at(self) -> tuple[Ids, Mask]:
        """Each post's time, from `created_at_ms` or else from its id, and where it has one."""
        given, in_id = self.has("created_at_ms"), snowflake.time_in(self.tweet_id)
        return np.where(given, self.created_at_ms, in_id), given | (in_id > snowflake.EPOCH_MS)

    def strings(self, name: str = "text") -> list[str]:
        """A string field's values. Absent is empty."""
        texts, spans = self.text_spans(name)
        return [texts[span >> 32 : (span >> 32) + (span & LENGTH_MASK)].decode() for span in spans.tolist()]

    def posts(self) -> list[Post]:
        """One object a post: simple, and slower than the columns."""
        message, read = self._shared.message, _CANDIDATE_PLAN.read
        posts = []
        for span, score in zip(self._values(SPAN).tolist(), self.score.tolist(), strict=True):
            post = Post(*read(message, span >> 32, (span >> 32) + (span & LENGTH_MASK)).values())
            post.score = score if score == score else None
            posts.append(post)
        return posts

    # The rest serves the stages and the built-in filters.

    def columns(self, *names: str) -> Ids:
        """Several integer fields, one to a row."""
        return np.array([self._values(COLUMN[name]) for name in names])

    def sparse(self, name: str) -> dict[int, Any]:
        """A list or bytes field of the posts that have it, by their index."""
        message, read = self._shared.message, _CANDIDATE_PLAN.read
        indexes = self.has(name).nonzero()[0]
        spans = zip(indexes.tolist(), self._values(SPAN)[indexes].tolist(), strict=True)
        return {index: read(message, span >> 32, (span >> 32) + (span & LENGTH_MASK))[name] for index, span in spans}

    def text_spans(self, name: str) -> tuple[bytes, Ids]:
        return self._shared.texts, self._values(COLUMN[name])

    def message_spans(self) -> tuple[bytes, Ids]:
        return self._shared.message, self._values(SPAN)

    def set_scores(self, scores: Scores) -> None:
        self._shared.table[_SCORE][self._rows] = scores.view(np.int64)
        self._shared.table[PRESENT] |= 1 << _SCORE

    def set_warning(self, index: int, warning: str) -> None:
        self._shared.warnings[int(self._rows[index])] = warning

    def warnings(self) -> list[str | None]:
        return list(map(self._shared.warnings.get, self._rows.tolist()))
