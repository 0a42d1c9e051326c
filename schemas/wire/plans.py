"""The readers and writers for each of our schemas: compiled where possible, else in Python on fastavro."""

from collections.abc import Sequence
from functools import cache

from feedsieve.schemas.catalog import Kind, definition, with_echoed_ids_marked
from feedsieve.schemas.compiled import COMPILED
from feedsieve.schemas.model.ids import Id
from feedsieve.schemas.model.records import Ids

if COMPILED:
    from feedsieve.schemas.wire._scan import DocumentWriter, Plan, Resolver, splice, string_array
else:
    from feedsieve.schemas.wire.slow_resolver import Resolver
    from feedsieve.schemas.wire.slow_scan import DocumentWriter, Plan, splice, string_array

__all__ = ["DocumentWriter", "Plan", "Resolver", "splice", "string_array"]


@cache
def plan_for(kind: Kind, version: int, in_columns: bool = True) -> Plan:
    """In columns, a list of numbers that is in no other list is an array, and a request's id "007" is its number."""
    is_spelt = not (in_columns and kind == "request")
    return Plan((with_echoed_ids_marked if is_spelt else definition)(kind, version), in_columns)


_ID_LIST = Plan(
    {
        "type": "record",
        "name": "Ids",
        "fields": [{"name": "ids", "type": {"type": "array", "items": ["long", "string"]}}],
    },
    True,
)


def hashes_of(ids: Sequence[Id]) -> Ids:
    """id_hash() of each, at the speed of the scan."""
    hashes: Ids = _ID_LIST.scan(_ID_LIST.write({"ids": ids}), 0, 0, len(ids))[0]["ids"]
    return hashes


def with_more_ids(ids: Ids, more: Sequence[Id]) -> Ids:
    """For a list in a request that is written again, each id as it was given."""
    given = getattr(ids, "encoded", None) or _ID_LIST.write({"ids": ids})
    # An Avro array is blocks and then a 0, so two join without the first one's end.
    joined: Ids = _ID_LIST.scan(_ID_LIST.write({"ids": more})[:-1] + given, 0, 0, len(ids) + len(more))[0]["ids"]
    return joined


_STRINGS = Plan(
    {"type": "record", "name": "All", "fields": [{"name": "all", "type": {"type": "array", "items": "string"}}]}
)


def by_hash(string_ids: bytes | None) -> dict[int, str]:
    """The ids in an Avro array of strings."""
    ids = _STRINGS.scan(string_ids, 0, 0, len(string_ids))[0]["all"] if string_ids else []
    return dict(zip(hashes_of(ids).tolist(), ids, strict=True))
