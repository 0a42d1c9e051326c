"""Edits a large related:{USER} where it lies, so that one more block of a famous account costs what the first did.

The value stays plain MessagePack, which every release reads and may write whole.
"""

import struct
from collections.abc import Sequence
from typing import Any

from msgspec.msgpack import encode

from feedsieve.schemas.model.records import pack_ids
from feedsieve.streams.redis.connection import Command, Redis
from feedsieve.streams.tables.common.scripts import script
from feedsieve.streams.tables.relations.related import OTHERS, WORDS, RelationChange, entries_of

# Each is a search and a copy inside Redis, so more are cheaper done in one rewrite.
_MAX_REMOVALS = 4
_BIN_32, _ARRAY_32 = 0xC6, 0xDD


async def splices(redis: Redis, key: str, changes: Sequence[RelationChange], more_facts: int) -> list[Command] | None:
    """The writes that make these changes, or None where the value has to be written whole."""
    removed, added = entries_of(changes)
    sought = [(name, _packed(name, [entry])) for name, entries in removed.items() for entry in entries]
    if len(sought) > _MAX_REMOVALS or len(set(sought)) < len(sought) or any(one.kind == WORDS for one in changes):
        return None
    (outline,) = await redis.attempt([(*script("related_outline"), 1, key, *(part for one in sought for part in one))])
    if isinstance(outline, Exception):
        return None
    revision, fact_count, counts_end, lists, places = outline
    if not added.keys() <= {name.decode() for name, *_ in lists}:
        return None

    edits = [(1, counts_end - 1, encode(revision + 1) + encode(fact_count + more_facts))]
    for name, header_at, start, end, size in ((one[0].decode(), *one[1:]) for one in lists):
        if name in added or name in removed:
            growth = len(added.get(name, ())) - len(removed.get(name, ()))
            header = (_ARRAY_32, size + growth) if name == OTHERS else (_BIN_32, size + 8 * growth)
            edits.append((header_at, start - header_at, struct.pack(">BI", *header)))
            edits.append((end, 0, _packed(name, added.get(name, []))))
    edits += [(place, len(entry), b"") for place, (_, entry) in zip(places, sought, strict=True)]
    # From the end, so that no edit moves the place of a later one.
    return [("SPLICE", key, *edit) for edit in sorted(edits, reverse=True)]


def _packed(name: str, entries: list[Any]) -> bytes:
    return b"".join(map(encode, entries)) if name == OTHERS else pack_ids(entries)
