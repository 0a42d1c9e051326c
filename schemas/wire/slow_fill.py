"""Makes whole candidates of bare ones and their stored rows. _fill.pxi is its compiled twin.

A post is a row as post_rows.py has it, also after the request's own fields have been laid over it.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from feedsieve.schemas.catalog import VERSIONS, field_types, with_echoed_ids_marked
from feedsieve.schemas.model.errors import BadInputError
from feedsieve.schemas.model.ids import Id
from feedsieve.schemas.model.records import Ids, Record
from feedsieve.schemas.wire.candidate_table import COLUMN, cut
from feedsieve.schemas.wire.fill_rules import (
    ADDED_UP,
    MAX_LINKS,
    NAMING,
    SHOWN_IN_A_REPOST,
    TOO_LARGE,
    tags_shown_in_a_quote,
)
from feedsieve.schemas.wire.post_rows import CANDIDATE, HEAD, NO_ROW, RowState, head_of, links_of
from feedsieve.schemas.wire.slow_row_map import RowMap
from feedsieve.schemas.wire.slow_scan import Plan

_POST = Plan(CANDIDATE)
_GIVEN = {one: Plan(field_types(with_echoed_ids_marked("request", one))["candidates"]["items"]) for one in VERSIONS}
# Here false or 0 is a value. Elsewhere an id of 0, an empty text and an empty list say nothing.
_PLAIN = {name for name, one in field_types(CANDIDATE).items() if one[1:] in (["boolean"], ["long"], ["double"])}


def drop_expired(rows: list[bytes | None], now_ms: int) -> None:
    rows[:] = [NO_ROW if row and head_of(row).expires_at_ms <= now_ms else row for row in rows]


def overlaid(message: bytes, version: int, spans: Ids, rows: Sequence[bytes | None]) -> list[bytes]:
    """Each candidate of a message, over its row, and with no score. One that came whole takes only a deletion."""
    posts = []
    for span, row in zip(spans.tolist(), rows, strict=True):
        given = _GIVEN[version].read(candidate := cut(message, span), 0, len(candidate)) | {"score": None}
        head = bytearray(row[: HEAD.size] if row else HEAD.size)
        takes_row = row and (head[1] == RowState.DELETED or not given["author_id"])
        post = _fields_of(row) if row and takes_row else dict.fromkeys(COLUMN)
        for name, value in given.items():
            if name in ADDED_UP:
                _add(post, name, value)
            elif value or (value is not None and (name in _PLAIN or not post[name])):
                post[name] = value
        head[1] = RowState.CAME_WHOLE if given["author_id"] else head[1] if row else RowState.MISSING
        head[2:4] = len(COLUMN), links_of(post)
        posts.append(_POST.write(post, bytes(head)))
    return posts


def newly_named(posts: Sequence[bytes], known: RowMap) -> list[Id]:
    """What these repost, quote or reply to, apart from the known posts. They are added to those, with no row."""
    values = (post[name] for post in map(_fields_of, posts) for name in NAMING)
    ids = list({one: None for value in values for one in (value if isinstance(value, list) else [value]) if one})
    named = [ids[at] for at in known.find(ids)[1]]
    known.put(named, [NO_ROW] * len(named))
    return named


def joined(posts: Sequence[bytes], known: RowMap, max_bytes: int) -> tuple[bytes, Ids]:
    """An Avro array of the posts, each with what it takes from the known ones, and their states and revisions."""
    heads, parts = list(map(head_of, posts)), [Plan("long").write(len(posts)) if posts else b""]
    size = len(parts[0])
    for head, post in zip(heads, map(_fields_of, posts), strict=True):
        if head.state == RowState.STORED:
            _take_shown(post, known, MAX_LINKS)
            _take_ancestors(post, known)
        parts.append(_POST.write(post))
        if (size := size + len(parts[-1])) > max_bytes:
            raise BadInputError(TOO_LARGE.format(max_bytes))
    columns = [[head.state for head in heads], [head.revision for head in heads]]
    return b"".join([*parts, b"\0"]), np.array(columns, np.int64)


def _fields_of(row: bytes) -> Record:
    padded = row + bytes(len(COLUMN))
    fields: Record = _POST.read(padded, HEAD.size, len(padded))
    return fields


def _add(post: Record, name: str, more: list[Any] | None) -> None:
    if more or post[name] is None:
        post[name] = post[name] + more if post[name] else more


def _named(post: Record, name: str, known: RowMap) -> Record | None:
    row = known.find([post[name]])[0][0] if post[name] else None
    return _fields_of(row) if row else None


def _take_shown(post: Record, known: RowMap, depth: int) -> None:
    if depth and not post["text"] and (original := _named(post, "retweeted_tweet_id", known)):
        _take_shown(original, known, depth - 1)
        post |= {name: original[name] for name in SHOWN_IN_A_REPOST if not post[name]}
        _add(post, "tags", original["tags"])
    elif not post["quoted_text"] and (quoted := _named(post, "quoted_tweet_id", known)):
        post["quoted_text"] = quoted["text"]
        _add(post, "other_texts", quoted["other_texts"])
        _add(post, "tags", tags_shown_in_a_quote(quoted["tags"]) or None)


def _take_ancestors(post: Record, known: RowMap) -> None:
    if post["ancestors"] or not post["in_reply_to_tweet_id"]:
        return
    ids, users = [post["in_reply_to_tweet_id"]], []
    for above in _walk_up(post, known):
        ids += [above["in_reply_to_tweet_id"], *(above["ancestors"] or ())]
        users += [above["author_id"], above["in_reply_to_user_id"], *(above["ancestor_user_ids"] or ())]
    if len(ids := [*{one: None for one in ids if one}]) > 1:
        post["ancestors"] = ids
        post["ancestor_user_ids"] = post["ancestor_user_ids"] or [*{one: None for one in users if one}]


def _walk_up(post: Record, known: RowMap) -> Iterator[Record]:
    for _ in range(MAX_LINKS):
        if post["ancestors"] or not (above := _named(post, "in_reply_to_tweet_id", known)):
            return
        yield (post := above)
