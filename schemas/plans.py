"""The reader and writer for each of our schemas: compiled where possible, else fastavro."""

from functools import cache

from feedsieve.schemas.catalog import Kind, definition
from feedsieve.schemas.compiled import COMPILED

if COMPILED:
    from feedsieve.schemas._scan import Plan, splice
else:
    from feedsieve.schemas.general import Plan, splice

__all__ = ["Plan", "plan_for", "splice"]

_COLUMNAR: frozenset[Kind] = frozenset({"request", "scored", "visible", "impressions", "viewer"})


@cache
def plan_for(kind: Kind) -> Plan:
    return Plan(definition(kind), kind in _COLUMNAR)
