"""The .avsc files. avro/vN holds format version N. All are read, and a record is written in the lowest that fits."""

import copy
import json
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any, Literal, get_args

from fastavro.schema import fingerprint, parse_schema, to_parsing_canonical_form

Kind = Literal[
    "request", "scored", "visible", "feed", "impressions", "label", "viewer", "relation", "trace", "dead_letter"
]
KINDS: tuple[Kind, ...] = get_args(Kind)

VERSIONS = (1, 2)
LATEST = VERSIONS[-1]
VERSION_FOLDERS = [Path(__file__).parent / f"avro/v{version}" for version in VERSIONS]
SINGLE_OBJECT_MARKER = b"\xc3\x01"
# The ids that a feed gives back.
ECHOED_IDS = ("user_id", "tweet_id", "author_id")


@dataclass(frozen=True, eq=False)
class WriterSchema:
    """A schema that a message may have been written with."""

    name: str
    parsed: Any
    header: bytes  # the first ten bytes of its single-object encoding

    @classmethod
    def from_json(cls, text: str) -> "WriterSchema":
        parsed: Any = parse_schema(json.loads(text))
        crc = fingerprint(to_parsing_canonical_form(parsed), "CRC-64-AVRO")
        name = parsed.get("name", "") if isinstance(parsed, dict) else ""
        return cls(name, parsed, SINGLE_OBJECT_MARKER + bytes.fromhex(crc))


def versions_of(kind: Kind) -> tuple[int, ...]:
    return VERSIONS[1:] if kind == "relation" else VERSIONS


def schema_json(kind: Kind, version: int = 1) -> str:
    """The text of the schema for one kind of record. A kind that is newer than `version` gives its first."""
    if version not in VERSIONS:
        raise ValueError(f"there is no format version {version!r}; the latest is {LATEST}")
    return (VERSION_FOLDERS[max(version, versions_of(kind)[0]) - 1] / f"{kind}.avsc").read_text()


@cache
def our_schema(kind: Kind, version: int = 1) -> WriterSchema:
    return WriterSchema.from_json(schema_json(kind, version))


@cache
def definition(kind: Kind, version: int = LATEST) -> dict[str, Any]:
    """The schema as written. Ours use each named type once, so there is no reference to resolve."""
    return dict(json.loads(schema_json(kind, version)))


@cache
def with_echoed_ids_marked(kind: Kind, version: int) -> dict[str, Any]:
    """The definition, in which an id that a feed gives back has "keeps_spelling": there "007" does not become 7."""
    marked = copy.deepcopy(definition(kind, version))
    for record in types_in(marked) if kind in ("request", "feed") else ():
        for field in record.get("fields", ()):
            field["keeps_spelling"] = field["name"] in ECHOED_IDS
    return marked


@cache
def with_new_fields_marked(kind: Kind) -> dict[str, Any]:
    """The latest of those, in which a field that version 1 lacks also has "is_new"."""
    old = {record["name"]: field_types(record) for record in types_in(definition(kind, 1)) if "fields" in record}
    marked = copy.deepcopy(with_echoed_ids_marked(kind, LATEST))
    for record in types_in(marked):
        for field in record.get("fields", ()):
            field["is_new"] = record["name"] in old and field["name"] not in old[record["name"]]
    return marked


def field_types(record: dict[str, Any]) -> dict[str, Any]:
    return {field["name"]: field["type"] for field in record["fields"]}


def branches(schema: Any) -> list[Any]:
    """What a value may be, apart from null."""
    return [branch for branch in schema if branch != "null"] if isinstance(schema, list) else [schema]


def types_in(schema: Any) -> Iterator[dict[str, Any]]:
    """Every type that is written as an object, outermost first."""
    for branch in branches(schema):
        if isinstance(branch, dict):
            yield branch
            for inner in (branch.get("items"), branch.get("values"), *(f["type"] for f in branch.get("fields", ()))):
                yield from types_in(inner)
