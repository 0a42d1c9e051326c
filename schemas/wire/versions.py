"""Which format version a record needs, and what is left of it in an earlier one."""

from collections.abc import Mapping
from functools import cache
from typing import Any, TypeVar, cast

from feedsieve.schemas.catalog import Kind, branches, with_versions_marked
from feedsieve.schemas.wire.plans import Plan

AnyRecord = TypeVar("AnyRecord", bound=Mapping[str, Any])
# By name: None for a field that a version lacks, or else what it lacks of the records inside that field.
_Lacking = dict[str, "_Lacking | None"]


def lowest_version(kind: Kind, record: Mapping[str, Any], at_least: int = 1) -> int:
    """The lowest version that has room for the record's string ids, and for each field of it that is not null."""
    return _marked_plan(kind).version_for(record, at_least)


def without_later_fields(kind: Kind, record: AnyRecord, version: int) -> AnyRecord:
    """The record as a reader of that version knows it."""
    lacking = _lacking_in(kind, version)
    return cast(AnyRecord, _without(record, lacking)) if lacking else record


def later_features(features: Mapping[str, Any], version: int) -> list[str]:
    """The names of those user_features of which a request in that version would lose something."""
    lacking = _lacking_in("request", version).get("user_features") or {}
    return [name for name, inner in lacking.items() if _uses(features.get(name), inner)]


@cache
def _marked_plan(kind: Kind) -> Plan:
    return Plan(with_versions_marked(kind))


@cache
def _lacking_in(kind: Kind, version: int) -> _Lacking:
    return _lacking(with_versions_marked(kind), version)


def _lacking(schema: Any, version: int) -> _Lacking:
    if not isinstance(schema := branches(schema)[0], dict):
        return {}
    if "items" in schema:
        return _lacking(schema["items"], version)
    fields = schema.get("fields", ())
    found = {one["name"]: None if one["since"] > version else _lacking(one["type"], version) for one in fields}
    return {name: inner for name, inner in found.items() if inner != {}}


def _without(value: Any, lacking: _Lacking) -> Any:
    if isinstance(value, list):
        return [_without(item, lacking) for item in value]
    kept = dict(value)
    for name, inner in lacking.items():
        if inner is None:
            kept.pop(name, None)
        elif kept.get(name):
            kept[name] = _without(kept[name], inner)
    return kept


def _uses(value: Any, lacking: _Lacking | None) -> bool:
    if value is None or lacking is None:
        return value is not None
    records = value if isinstance(value, list) else [value]
    return any(_uses(record.get(name), inner) for record in records for name, inner in lacking.items())
