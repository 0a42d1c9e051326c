"""Writes records as lines of JSON that a database can take as rows.

Unlike record_to_json(), it gives every field of the latest version, so all lines of a kind have the same keys.
"""

import base64
import json
import re
from collections.abc import Callable
from functools import cache
from typing import Any

import msgspec

from feedsieve.schemas.catalog import Kind, branches, definition
from feedsieve.schemas.model.ids import is_id_field
from feedsieve.schemas.model.records import Record

_NOT_ASCII = re.compile(r"[^\x00-\x7f]+")
_encode = msgspec.json.Encoder().encode


def as_row(kind: Kind, record: Record) -> Record:
    """Takes a decoded record of any version, and may change it. Ids become strings."""
    return _shaper_for(kind)([record])[0]


def row_as_line(row: Record) -> bytes:
    """The line is ASCII, so no text in it can steer a terminal. A number that is not finite becomes null."""
    line = _encode(row)
    if not line.isascii():
        line = _NOT_ASCII.sub(lambda run: json.dumps(run[0])[1:-1], line.decode()).encode()
    return line + b"\n"


@cache
def _shaper_for(kind: Kind) -> Callable[[list[Record]], list[Record]]:
    return _shaper(definition(kind))


def _shaper(schema: Any) -> Callable[[list[Record]], list[Record]]:
    """The shaper goes through a list of records field by field, since that spares a call for each of them."""
    blank = {field["name"]: field.get("default") for field in schema["fields"]}
    changes = [change for field in schema["fields"] if (change := _change_of(field["name"], field["type"]))]

    def shape(records: list[Record]) -> list[Record]:
        if records and len(records[0]) < len(blank):
            records = [blank | record for record in records]
        for change in changes:
            change(records)
        return records

    return shape


def _change_of(name: str, schema: Any) -> Callable[[list[Record]], None] | None:
    kind = branches(schema)[0]
    is_list = isinstance(kind, dict) and "items" in kind
    item = branches(kind["items"])[0] if is_list else kind
    if kind == "bytes":
        return lambda records: _spell_bytes(records, name)
    convert: Callable[[Any], Any]
    if isinstance(item, dict) and "fields" in item:
        shape = _shaper(item)
        convert = shape if is_list else lambda record: shape([record])[0]
    elif is_id_field(name):
        convert = (lambda ids: list(map(str, ids))) if is_list else str
    else:
        return None

    def change(records: list[Record]) -> None:
        for record in records:
            if (value := record[name]) is not None:
                record[name] = convert(value)

    return change


def _spell_bytes(records: list[Record], name: str) -> None:
    """UTF-8 stays under the field's name, and other bytes go under NAME_base64."""
    in_base64 = f"{name}_base64"
    for record in records:
        record[in_base64] = None
        if (value := record[name]) is not None:
            try:
                record[name] = value.decode()
            except UnicodeDecodeError:
                record[name], record[in_base64] = None, base64.b64encode(value).decode()
