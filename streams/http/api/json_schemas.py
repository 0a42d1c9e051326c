"""The records' JSON shapes as JSON Schema, made from the .avsc files so that the two cannot differ."""

from typing import Any

from feedsieve.schemas.catalog import branches
from feedsieve.schemas.checks import MAX_PAGE, MAX_REQUEST_ID_CHARS, MAX_RULES
from feedsieve.schemas.model.ids import MAX_ID_BYTES, is_id_field

Schema = dict[str, Any]

_INT64: Schema = {"type": "integer", "format": "int64", "minimum": -(2**63), "maximum": 2**63 - 1}
ID: Schema = {"anyOf": [_INT64, {"type": "string", "minLength": 1, "maxLength": MAX_ID_BYTES}]}
_PLAIN: dict[str, Schema] = {
    "boolean": {"type": "boolean"},
    "int": {"type": "integer", "format": "int32"},
    "long": _INT64,
    "double": {"type": "number"},
    "string": {"type": "string"},
    "bytes": {"type": "string"},
}
_BOUNDS: dict[str, Schema] = {
    "request_id": {"minLength": 1, "maxLength": MAX_REQUEST_ID_CHARS},
    "limit": {"minimum": 1, "maximum": MAX_PAGE},
    "country_code": {"maxLength": 2},
    "label": {"minLength": 1},
    "rules": {"maxItems": MAX_RULES},
}
_OURS_ALONE = {"progress"}
_OPTIONAL_OVER_HTTP = {("Request", "request_id")}


class Components:
    """With `is_answer`, shapes as we write them: ids are strings, and a number that is not finite is null."""

    def __init__(self, is_answer: bool) -> None:
        self.named: dict[str, Schema] = {}
        self._is_answer = is_answer

    def of(self, schema: Any, name: str = "") -> Schema:
        first, *others = branches(schema)
        if others and is_id_field(name):
            shape = {"type": "string"} if self._is_answer else ID
        elif others:
            shape = {"anyOf": [_PLAIN[one] for one in (first, *others)]}
        else:
            shape = self._present(first, name) | _BOUNDS.get(name, {})
        return _or_null(shape) if isinstance(schema, list) and "null" in schema else shape

    def _present(self, schema: Any, name: str) -> Schema:
        if isinstance(schema, str):
            return ID if name == "target" else _PLAIN[schema]
        if schema["type"] == "enum":
            return {"type": "string", "enum": schema["symbols"]}
        if schema["type"] == "array":
            return {"type": "array", "items": self.of(schema["items"], name if is_id_field(name) else "")}
        if schema["type"] == "map":
            return {"type": "object", "additionalProperties": _or_null(self.of(schema["values"]))}
        title = schema["name"] + ("Answer" if self._is_answer else "")
        self.named[title] = self._record(schema)
        return {"$ref": f"#/components/schemas/{title}"}

    def _record(self, schema: Any) -> Schema:
        properties, required = {}, []
        for field in (one for one in schema["fields"] if one["name"] not in _OURS_ALONE):
            name, shape = field["name"], self.of(field["type"], field["name"])
            if "default" not in field and (schema["name"], name) not in _OPTIONAL_OVER_HTTP:
                required.append(name)
            elif not self._is_answer:
                shape = _or_null(shape)
            properties[name] = shape | {"description": field.get("doc", "")}
            if field["type"] == ["null", "bytes"]:
                description = f"In place of {name}, for bytes that are not UTF-8."
                properties[f"{name}_base64"] = shape | {"description": description}
        return {"type": "object", "properties": properties, "required": required, "additionalProperties": False}


def _or_null(shape: Schema) -> Schema:
    choices = shape.get("anyOf", [shape])
    return shape if {"type": "null"} in choices else {"anyOf": [*choices, {"type": "null"}]}
