"""The .avsc files. avro/vN holds format version N; the highest is written, and all are read."""

import json
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any, Literal, get_args

from fastavro.schema import fingerprint, parse_schema, to_parsing_canonical_form

Kind = Literal["request", "scored", "visible", "feed", "impressions", "label", "viewer", "trace", "dead_letter"]
KINDS: tuple[Kind, ...] = get_args(Kind)

VERSION_FOLDERS = sorted((Path(__file__).parent / "avro").glob("v*"), key=lambda path: int(path.name[1:]))
SINGLE_OBJECT_MARKER = b"\xc3\x01"


@dataclass(frozen=True)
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


def schema_json(kind: Kind) -> str:
    """The text of the current schema for one kind of record."""
    return (VERSION_FOLDERS[-1] / f"{kind}.avsc").read_text()


@cache
def current_schema(kind: Kind) -> WriterSchema:
    return WriterSchema.from_json(schema_json(kind))


@cache
def definition(kind: Kind) -> dict[str, Any]:
    """The schema as written. Ours use each named type once, so there is no reference to resolve."""
    return dict(json.loads(schema_json(kind)))


def field_types(record: dict[str, Any]) -> dict[str, Any]:
    return {field["name"]: field["type"] for field in record["fields"]}
