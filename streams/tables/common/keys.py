"""Reads a record's Kafka key as text, also where one of Kafka Connect's converters wrote it."""

import json
from functools import partial

from feedsieve.schemas import BadInputError, Id
from feedsieve.schemas.model.ids import as_id
from feedsieve.schemas.wire.json_records import checked_id

# A struct as StringConverter prints it, and Avro in either framing. Read as text, they would name a made-up id.
_NOT_TEXT = (b"Struct{", b"\0", b"\xc3\x01")


def key_text(key: bytes | None, *fields: str) -> str:
    """The key with no JSON around it, or empty if it names nothing. A JSON object must have just these fields."""
    if not key or key.startswith(_NOT_TEXT):
        return ""
    try:
        text = key.decode()
    except UnicodeDecodeError:
        return ""
    try:
        value = json.loads(text) if text[0] in '"{' else text
    except (ValueError, RecursionError):
        return text
    if isinstance(value, dict) and value.keys() == {"schema", "payload"}:
        value = value["payload"]
    parts = [value[name] for name in fields] if isinstance(value, dict) and value.keys() == {*fields} else [value]
    if not all(type(part) in (str, int) for part in parts):
        return ""
    # Quoted, so that a colon in an id is not taken for the end of it.
    quoted = (
        json.dumps(part, ensure_ascii=False) if len(parts) > 1 and name.endswith("_id") else str(part)
        for name, part in zip(fields, parts, strict=False)
    )
    text = ":".join(quoted)
    return text if text == text.encode(errors="replace").decode() else ""


def key_of_id(row_id: Id, field: str) -> bytes:
    """The id as text, or as a JSON string where that text would be read as another id."""
    text = str(checked_id(row_id, field))
    return (text if key_text(text.encode(), field) == text else json.dumps(text, ensure_ascii=False)).encode()


def id_of_key(key: bytes | None, field: str) -> Id | None:
    try:
        return as_id(key_text(key, field))
    except BadInputError:
        return None


viewer_key, viewer_of_key = partial(key_of_id, field="user_id"), partial(id_of_key, field="user_id")
