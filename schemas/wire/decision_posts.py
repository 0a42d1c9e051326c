"""Writes a decision's `posts` from columns, since a request has thousands. _decision_posts.pxi is its twin."""

from collections.abc import Mapping, Sequence

from feedsieve.schemas.catalog import definition
from feedsieve.schemas.compiled import COMPILED
from feedsieve.schemas.model.records import Record, unpack_ids
from feedsieve.schemas.wire.plans import Plan

if COMPILED:
    from feedsieve.schemas.wire._scan import decision_block

_POSTS = definition("decision")["fields"][-1]
_ARRAY = Plan({"type": "record", "name": "Posts", "fields": [_POSTS]})
_AFTER_IDS = Plan(_POSTS["type"]["items"] | {"fields": _POSTS["type"]["items"]["fields"][2:]})


def decision_posts(
    records: list[Record], groups: Sequence[tuple[bytes, Record]], string_ids: Mapping[int, str]
) -> bytes | list[Record]:
    """A group is its posts' ids and then their authors, packed, with the fields that they share."""
    if not COMPILED:
        return records + [one for packed, shared in groups for one in _spelt_out(packed, shared, string_ids)]
    blocks = [decision_block(packed, _AFTER_IDS.write(shared), string_ids) for packed, shared in groups]
    # An Avro array is blocks and then a 0.
    return b"".join([_ARRAY.write({"posts": records})[:-1], *blocks, b"\0"])


def _spelt_out(packed: bytes, shared: Record, string_ids: Mapping[int, str]) -> list[Record]:
    ids = [string_ids.get(one, one) for one in unpack_ids(packed).tolist()]
    pairs = zip(ids[: len(ids) // 2], ids[len(ids) // 2 :], strict=False)
    return [{"tweet_id": tweet_id, "author_id": author_id or None, **shared} for tweet_id, author_id in pairs]
