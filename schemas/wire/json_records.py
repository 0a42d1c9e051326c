"""Turns JSON values into records of a schema, and records into JSON values."""

import base64
import binascii
import math
import re
from collections.abc import Callable, Mapping
from decimal import Decimal
from functools import cache
from typing import Any
from uuid import UUID

import numpy as np

from feedsieve.schemas.catalog import Kind, branches, definition, is_text_field
from feedsieve.schemas.model.errors import BadInputError, unknown_name
from feedsieve.schemas.model.ids import DIGITS, Id, as_given, as_id, is_id_field
from feedsieve.schemas.model.records import Record

Converter = Callable[[Any], Any]

_SURROGATE = re.compile("[\ud800-\udfff]")
_JSON_TYPES = {dict: "an object", list: "a list", str: "a string", bool: "a boolean", type(None): "null"}


class FieldError(Exception):
    """Gathers the path on its way up, so that good input pays nothing for it."""

    def __init__(self, problem: str) -> None:
        self.problem = problem
        self.path = ""


def record_from_json(kind: Kind, value: Any) -> Record:
    """Also takes records that hold Python's own bytes, tuples and integers."""
    try:
        return dict(_converter_for(kind)(in_full_shape(kind, value)))
    except FieldError as error:
        raise BadInputError(f"{error.path.lstrip('.') or f'the {kind}'}: {error.problem}") from None


def in_full_shape(kind: Kind, value: Any) -> Any:
    """A viewer's features may stand bare."""
    is_bare = kind == "viewer" and isinstance(value, Mapping) and "user_features" not in value
    return {"user_features": value} if is_bare else value


def checked_id(value: Any, name: str) -> Id:
    """For an id that is in no record."""
    try:
        return _id(value)
    except FieldError as error:
        raise BadInputError(f"{name}: {error.problem}") from None


def record_to_json(value: Any, name: str = "") -> Any:
    """Ids become strings, since JavaScript and jq round large numbers."""
    if isinstance(value, Mapping) and name in ("attributes", "label_choices"):
        return {key: record_to_json(item) for key, item in value.items()}
    if isinstance(value, Mapping):
        return dict(_json_field(key, item) for key, item in value.items())
    if isinstance(value, list):
        if is_id_field(name):
            return [str(item) if type(item) is int else item for item in value]
        return [record_to_json(item, name) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return str(value) if type(value) is int and is_id_field(name) else value


def _json_field(name: str, value: Any) -> tuple[str, Any]:
    if not isinstance(value, bytes):
        return name, record_to_json(value, name)
    try:
        return name, value.decode()
    except UnicodeDecodeError:
        return f"{name}_base64", base64.b64encode(value).decode()


def mend_surrogates(text: str) -> str:
    """Half an emoji is what a text cut by UTF-16 length ends in. It becomes U+FFFD."""
    return text if text.isascii() else _SURROGATE.sub("\ufffd", text)


@cache
def _converter_for(kind: Kind) -> Converter:
    return converter(definition(kind), "")


def converter(schema: Any, name: str, keeps_spelling: bool = False) -> Converter:
    if isinstance(schema, list):
        first, *others = branches(schema)
        of_several = _id_as_given if keeps_spelling else _id if is_id_field(name) else _attribute
        present = of_several if others else converter(first, name)
        return (lambda value: None if value is None else present(value)) if "null" in schema else present
    if isinstance(schema, str):
        return _post_text if schema == "string" and is_text_field(name) else _BY_FIELD.get(name) or _BY_TYPE[schema]
    if schema["type"] == "record":
        return _record(schema)
    if schema["type"] == "enum":
        return _enum(schema["symbols"])
    if schema["type"] == "map":
        return _map(converter(schema["values"], name))
    return _array(converter(schema["items"], name))


def _wrong_type(wanted: str, value: Any) -> FieldError:
    found = "a number" if isinstance(value, int | float) else type(value).__name__
    return FieldError(f"expected {wanted}, found {_JSON_TYPES.get(type(value), found)}")


def _record(schema: Any) -> Converter:
    converters = {
        field["name"]: converter(field["type"], field["name"], field.get("keeps_spelling", False))
        for field in schema["fields"]
    }
    defaults = {field["name"]: field["default"] for field in schema["fields"] if "default" in field}
    binary = {f"{field['name']}_base64" for field in schema["fields"] if field["type"] == ["null", "bytes"]}

    def convert(value: Any) -> Record:
        if not isinstance(value, Mapping):
            raise _wrong_type("an object", value)
        record = dict(defaults)
        for name, item in value.items():
            if name not in converters and name not in binary:
                raise FieldError(unknown_name("field", str(name), converters))
            try:
                if item is not None and name in binary:
                    record[name.removesuffix("_base64")] = _base64(item)
                elif item is not None:
                    record[name] = converters[name](item)
            except FieldError as error:
                error.path = f".{name}{error.path}"
                raise
        if len(record) < len(converters):
            raise FieldError(f"{next(name for name in converters if name not in record)} is required")
        return record

    return convert


def _array(convert_item: Converter) -> Converter:
    def convert(value: Any) -> list[Any]:
        if not isinstance(value, list | tuple):
            raise _wrong_type("a list", value)
        items: list[Any] = []
        try:
            for item in value:
                items.append(convert_item(item))
        except FieldError as error:
            error.path = f"[{len(items)}]{error.path}"
            raise
        return items

    return convert


def _map(convert_item: Converter) -> Converter:
    def convert(value: Any) -> Record:
        if not isinstance(value, Mapping):
            raise _wrong_type("an object", value)
        entries = {}
        for key, item in value.items():
            try:
                if item is not None:
                    entries[_string(key)] = convert_item(item)
            except FieldError as error:
                error.path = f".{mend_surrogates(str(key))[:80]}"
                raise
        return entries

    return convert


def _enum(symbols: list[str]) -> Converter:
    def convert(value: Any) -> str:
        if _string(value) not in symbols:
            raise FieldError(unknown_name("value", value, symbols))
        return str(value)

    return convert


def _long(value: Any) -> int:
    if isinstance(value, str):
        if not DIGITS.fullmatch(value.strip()):
            raise FieldError("expected a whole number, found a string that is not digits")
        value = int(value.strip())
    elif isinstance(value, float):
        raise FieldError(f"{value!r} is a float, which may have lost digits; write it as an integer or a string")
    elif isinstance(value, bool) or not hasattr(value, "__index__"):
        raise _wrong_type("a whole number", value)
    if not -(2**63) <= value < 2**63:
        raise FieldError("the number is outside 64 bits")
    return int(value)


def _id(value: Any) -> Id:
    if isinstance(value, bool) or not (isinstance(value, str | float) or hasattr(value, "__index__")):
        if isinstance(value, UUID):
            return str(value)
        raise _wrong_type("a whole number or a string", value)
    try:
        return as_id(_string(value)) if isinstance(value, str) else _long(value)
    except BadInputError as error:
        raise FieldError(str(error)) from None


def _id_as_given(value: Any) -> Id:
    found = _id(value)
    return as_given(value) if isinstance(value, str) else found


def _attribute(value: Any) -> bool | int | float | str:
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, UUID):
        return str(value)
    if isinstance(value, bool | float | Decimal):
        return value if isinstance(value, bool) else _double(value)
    if not isinstance(value, int | str):
        raise _wrong_type("a string, a number or a boolean", value)
    return _post_text(value) if isinstance(value, str) else _long(value)


def _quantity(value: Any) -> int:
    """Spreadsheets and data frames write 12 as 12.0. Unlike an id, a count or a time is small enough to be exact."""
    return _long(int(value) if isinstance(value, float) and value.is_integer() and abs(value) < 2**53 else value)


def _int(value: Any) -> int:
    if not -(2**31) <= (number := _long(value)) < 2**31:
        raise FieldError("the number is outside 32 bits")
    return number


def _double(value: Any) -> float:
    if value is None:
        return math.nan
    try:
        if not isinstance(value, bool):
            return float(value)
    except (TypeError, ValueError, OverflowError):
        pass
    raise _wrong_type("a number", value)


def _boolean(value: Any) -> bool:
    if not isinstance(value, bool):
        raise _wrong_type("true or false", value)
    return value


def _string(value: Any) -> str:
    if not isinstance(value, str):
        raise _wrong_type("a string", value)
    if not value.isascii() and _SURROGATE.search(value):
        raise FieldError("the string holds a lone surrogate")
    return value


def _post_text(value: Any) -> str:
    return mend_surrogates(value) if isinstance(value, str) else _string(value)


def _id_or_word(value: Any) -> str:
    return _string(value) if isinstance(value, str) else str(_id(value))


def _bytes(value: Any) -> bytes:
    return value if isinstance(value, bytes) else _string(value).encode()


def _base64(value: Any) -> bytes:
    try:
        return value if isinstance(value, bytes) else base64.b64decode(_string(value), validate=True)
    except (binascii.Error, ValueError):
        raise FieldError("expected base64") from None


_BY_TYPE: dict[str, Converter] = {
    "long": _quantity,
    "int": _int,
    "double": _double,
    "boolean": _boolean,
    "string": _string,
    "bytes": _bytes,
}
_BY_FIELD: dict[str, Converter] = {"request": _base64, "target": _id_or_word}
