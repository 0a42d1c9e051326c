"""What Kafka Connect writes: its records' names, and JSON that brings its own schema."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from feedsieve.schemas.catalog import Kind, branches, definition, field_types
from feedsieve.schemas.model.errors import BadInputError, misspelling
from feedsieve.schemas.model.ids import id_hash
from feedsieve.schemas.model.times import TEXT_TIMES, divisor_for, time_in_text

# Debezium can write a deleted row as it last stood, with this field set to "true". It must not count as a live one.
DELETED_FIELD = "__deleted"
DELETED_ROW = f"{DELETED_FIELD}: the row is deleted; have the connector write a tombstone instead"

# What Debezium writes for a long value that an update left alone: in text, bytea, text[] and hstore, and in id lists.
_UNAVAILABLE = "__debezium_unavailable_value"
_PLACEHOLDERS = (_UNAVAILABLE, _UNAVAILABLE.encode(), [_UNAVAILABLE], {_UNAVAILABLE: _UNAVAILABLE})
_PLACEHOLDER_IDS = (list(_UNAVAILABLE.encode()), [id_hash(_UNAVAILABLE)])


def check_has_no_placeholder(record: Mapping[str, Any]) -> None:
    """No muted word or block matches a placeholder, so it must not take the place of the real value."""
    for name, value in record.items():
        if value is None:
            continue
        if value.tolist() in _PLACEHOLDER_IDS if isinstance(value, np.ndarray) else value in _PLACEHOLDERS:
            raise BadInputError(f"{name}: it is Debezium's placeholder; give the source table REPLICA IDENTITY FULL")


def is_connects_row(record: dict[str, Any]) -> bool:
    """Connect names an Avro record after its source, so only the fields tell its kind."""
    name = record["name"].rpartition(".")[2]
    return name in ("Value", "ConnectDefault") or ("connect.name" in record and name != "Envelope")


def without_envelope(kind: Kind, document: Any) -> Any:
    """JsonConverter wraps a record as {"schema", "payload"}. It is read by the same rules as another Avro schema."""
    if not (isinstance(document, dict) and len(document) == 2 and document.keys() == {"schema", "payload"}):
        return document
    return _as_ours(document["payload"], document["schema"], definition(kind), "")


def _as_ours(value: Any, theirs: Any, ours: Any, path: str) -> Any:
    """A value that does not fit is left as it is, for the usual checks to name."""
    theirs = theirs if isinstance(theirs, Mapping) else {}
    ours = branches(ours)[0] if len(branches(ours)) == 1 else "one of several"
    if isinstance(value, dict) and "fields" in ours:
        return _record(value, theirs, field_types(ours), path)
    if isinstance(value, list) and "items" in ours:
        return [_as_ours(item, theirs.get("items"), ours["items"], path) for item in value]
    declared = str(theirs.get("name") or "")
    if isinstance(value, str) and declared == "org.apache.kafka.connect.data.Decimal" and ours != "bytes":
        raise BadInputError(f"{path}: a Decimal is not read; have the connector write a number or a string")
    if isinstance(value, str) and path.endswith("_ms") and declared in TEXT_TIMES:
        return time_in_text(value, path)
    if type(value) is int and path.endswith("_ms"):
        return value // divisor_for(declared, path)
    if type(value) is int and path == "request_id":
        return str(value)
    return bool(value) if ours == "boolean" and value in (0, 1) else value


def _record(row: dict[str, Any], theirs: Mapping[str, Any], known: dict[str, Any], path: str) -> dict[str, Any]:
    if row.get(DELETED_FIELD) == "true":
        raise BadInputError(DELETED_ROW)
    if row and not row.keys() & known.keys():
        raise BadInputError(f"{path or 'payload'}: it has none of the fields {', '.join(known)}")
    for name in row.keys() - known.keys():
        if meant := misspelling(name, known.keys() - row.keys()):
            raise BadInputError(f"the writer's schema has the unknown field {name[:80]!r}; did you mean {meant!r}?")
    fields = theirs["fields"] if isinstance(theirs.get("fields"), list) else []
    types = {str(one.get("field")): one for one in fields if isinstance(one, Mapping)}
    record = {}
    for name in (name for name in row if name in known):
        is_base64 = name == "payload" and types.get(name, {}).get("type") == "bytes"
        record[f"{name}_base64" if is_base64 else name] = _as_ours(
            row[name], types.get(name), known[name], f"{path}.{name}".lstrip(".")
        )
    return record
