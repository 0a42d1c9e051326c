"""The .avsc files, which alone say what versions and kinds of record there are.

avro/vN holds the kinds that format version N brought or changed. Any other kind stays as it last was.
"""

import copy
import json
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from fastavro.schema import fingerprint, parse_schema, to_parsing_canonical_form

Kind = str  # the name of an .avsc file, such as "request"

_FILES = {(path.stem, int(path.parent.name[1:])): path for path in Path(__file__).parent.glob("avro/v*/*.avsc")}
KINDS = tuple(sorted({kind for kind, _ in _FILES}))
VERSIONS = tuple(sorted({version for _, version in _FILES}))
LATEST = VERSIONS[-1]
# Before this version an id is a long, and from it on a long or a string.
STRING_IDS_SINCE = 2
# A slim writer's schema for requests, which is read as any other writer's is.
BY_ID = "request_by_id"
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


@cache
def versions_of(kind: Kind) -> tuple[int, ...]:
    """The versions that have a file for this kind."""
    if kind not in KINDS:
        raise ValueError(f"there is no kind of record {kind!r}; there are {', '.join(KINDS)}")
    return tuple(version for version in VERSIONS if (kind, version) in _FILES)


def schema_json(kind: Kind, version: int = 1) -> str:
    """The text of the schema for one kind of record. A kind that is newer than `version` gives its first."""
    if version not in VERSIONS:
        raise ValueError(f"there is no format version {version!r}; the latest is {LATEST}")
    own = versions_of(kind)
    return _FILES[kind, max((one for one in own if one <= version), default=own[0])].read_text(encoding="utf-8")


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
    for record in records_in(marked) if kind in ("request", BY_ID, "post", "feed") else ():
        for field in record["fields"]:
            field["keeps_spelling"] = field["name"] in ECHOED_IDS
    return marked


@cache
def with_versions_marked(kind: Kind) -> dict[str, Any]:
    """The latest of those, in which a field has "since": the version that added it to its record, or else 1."""
    since: dict[str, dict[str, int]] = {}
    for version in versions_of(kind):
        for record in records_in(definition(kind, version)):
            known = since.setdefault(record["name"], dict.fromkeys(field_types(record), 1))
            known |= {name: version for name in field_types(record) if name not in known}
    marked = copy.deepcopy(with_echoed_ids_marked(kind, LATEST))
    for record in records_in(marked):
        for field in record["fields"]:
            field["since"] = since[record["name"]][field["name"]]
    return marked


@cache
def is_from_producers(kind: Kind) -> bool:
    """Whether it is checked as input. One that holds or names a request is not, since it is what became of one."""
    return field_types(definition(kind)).keys().isdisjoint(("request", "request_id"))


def is_text_field(name: str) -> bool:
    """A field that holds what people wrote, which has a limit of its own and may end in half an emoji."""
    return name.rpartition("_")[2] in ("text", "texts")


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


def records_in(schema: Any) -> list[dict[str, Any]]:
    return [one for one in types_in(schema) if "fields" in one]
