"""The twin of _scan.pyx on fastavro, for where that is not compiled."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from io import BytesIO
from typing import Any

import numpy as np
from fastavro import parse_schema, schemaless_reader, schemaless_writer

from feedsieve.schemas.catalog import ECHOED_IDS, STRING_IDS_SINCE, VERSIONS, branches, field_types, types_in
from feedsieve.schemas.model.errors import BadInputError, NeedsLaterVersionError
from feedsieve.schemas.model.ids import HashedIds, as_given, as_id, id_hash, is_id_field
from feedsieve.schemas.model.limits import check_size
from feedsieve.schemas.model.records import Ids, Record
from feedsieve.schemas.wire.candidate_table import (
    ATTRIBUTE_TYPES,
    COLUMN,
    MAP_FIELDS,
    NOT_BLANK,
    OWN_SPELLING,
    PRESENT,
    SPAN,
    CandidateTable,
    cut,
)
from feedsieve.schemas.wire.json_records import converter

_ID = ["long", "string"]
_ID_LIST: Any = {"type": "array", "items": _ID}


@contextmanager
def refusing_bad_avro() -> Iterator[None]:
    """fastavro answers bad bytes with all sorts of exceptions, and some of them quote the data."""
    try:
        yield
    except BadInputError:
        raise
    except UnicodeDecodeError:
        raise BadInputError("unreadable Avro: a string is not valid UTF-8") from None
    except (EOFError, StopIteration):
        raise BadInputError("unreadable Avro: the message is cut off") from None
    except Exception as error:
        raise BadInputError(f"unreadable Avro: it does not fit the schema ({type(error).__name__})") from None


class Plan:
    """With `columnar`, lists of numbers are read as NumPy arrays and candidates as CandidateTable.

    `string_id` is the type in which a string id is given.
    """

    def __init__(self, schema: Any, columnar: bool = False, string_id: Callable[[str], str] | None = None) -> None:
        self._schema = schema
        self._parsed = parse_schema(schema)
        self._columnar = columnar
        self._string_id = string_id or str
        self._types = field_types(schema) if "fields" in schema else {}
        self._fields = {name: parse_schema(kind) for name, kind in self._types.items()}
        self._takes_string_ids = any(one.get("items") == _ID for one in types_in(schema))
        fields = (field for one in types_in(schema) for field in one.get("fields", ()))
        self._spelt_fields = {field["name"] for field in fields if field.get("keeps_spelling")}

    def scan(
        self, data: bytes, start: int, max_candidates: int, max_items: int, thorough: bool = True
    ) -> tuple[Record, list[int]]:
        """The record that fills data[start:], and the offsets between which its fields lie.

        Unless `thorough`, every string id in a column may be the same negative number, and candidates' texts unchecked.
        """
        stream = BytesIO(data)
        stream.seek(start)
        record: Record = {}
        bounds = [start]
        with refusing_bad_avro():
            for name, parsed in self._fields.items():
                if self._columnar and name == "candidates":
                    record[name] = _Table(self._types[name]["items"]).read(stream, max_candidates)
                else:
                    value = schemaless_reader(stream, parsed, None)
                    record[name] = self._checked(value, self._types[name], name, max_items, self._columnar)
                bounds.append(stream.tell())
        if stream.read(1):
            raise BadInputError("unreadable Avro: bytes are left over after the record")
        return record, bounds

    def read(self, data: bytes, start: int, end: int) -> Any:
        """The value in data[start:end], which an earlier scan has checked."""
        value = schemaless_reader(BytesIO(data[start:end]), self._parsed, None)
        return self._checked(value, self._schema, "", len(data), False)

    def write(self, value: Any, prefix: bytes = b"") -> bytes:
        stream = BytesIO()
        stream.write(prefix)
        schemaless_writer(stream, self._parsed, self._without_arrays(value))
        return stream.getvalue()

    def version_for(self, value: Any, at_least: int) -> int:
        """The lowest version that holds a value, where the schema has its versions marked."""
        return max(at_least, _version_for(value, self._schema))

    def _checked(self, value: Any, schema: Any, name: str, max_items: int, columnar: bool) -> Any:
        if branches(schema) == _ID and isinstance(value, str):
            value = as_given(value) if name in self._spelt_fields else as_id(value)
            return self._string_id(value) if isinstance(value, str) else value
        schema = branches(schema)[0]
        if value is None or isinstance(schema, str) or schema["type"] == "enum":
            return value
        if schema["type"] == "record":
            types = field_types(schema)
            return {key: self._checked(item, types[key], key, max_items, columnar) for key, item in value.items()}
        check_size(name, len(value), max_items, "list_ids")
        if schema["type"] == "map":
            return value
        items = [self._checked(item, schema["items"], name, max_items, False) for item in value]
        if not columnar or schema["items"] not in ("long", "double", _ID):
            return items
        if not any(isinstance(item, str) for item in items):
            return np.array(items, np.float64 if schema["items"] == "double" else np.int64)
        hashes = np.array(list(map(id_hash, items)), np.int64).view(HashedIds)
        hashes.encoded = Plan(_ID_LIST).write(items)
        return hashes

    def _without_arrays(self, value: Any) -> Any:
        if isinstance(value, dict):
            return {key: self._without_arrays(item) for key, item in value.items()}
        if isinstance(value, HashedIds) and value.encoded and self._takes_string_ids:
            return schemaless_reader(BytesIO(value.encoded), _ID_LIST, None)
        return value.tolist() if isinstance(value, np.ndarray) else value


class DocumentWriter:
    def __init__(self, marked_schema: Any) -> None:
        self._convert = converter(marked_schema, "")
        self._plans = {version: Plan(in_version(marked_schema, version)) for version in VERSIONS}
        self._marked = Plan(marked_schema)

    def write(self, document: Any, version: int) -> bytes:
        """Raises NeedsLaterVersionError, or a FieldError."""
        record = self._convert(document)
        if self._marked.version_for(record, version) > version:
            raise NeedsLaterVersionError
        return self._plans[version].write(record)


def splice(head: bytes, data: bytes, spans: Ids) -> bytes:
    """`head`, then an Avro array of the items at these spans of `data`."""
    count = Plan("long").write(len(spans)) if len(spans) else b""
    return b"".join([head, count, *(cut(data, span) for span in spans.tolist()), b"\0"])


def string_array(data: bytes, spans: Ids) -> bytes:
    """An Avro array of the texts at these spans."""
    return Plan({"type": "array", "items": "bytes"}).write([cut(data, span) for span in spans.tolist()])


def in_version(schema: Any, version: int) -> Any:
    """What a schema that has its versions marked was in an earlier one."""
    if isinstance(schema, list):
        is_long = branches(schema) == _ID and version < STRING_IDS_SINCE
        kept = [in_version(one, version) for one in (schema[:-1] if is_long else schema)]
        return kept if len(kept) > 1 else kept[0]
    if isinstance(schema, dict) and "fields" in schema:
        fields = [field for field in schema["fields"] if field["since"] <= version]
        return schema | {"fields": [field | {"type": in_version(field["type"], version)} for field in fields]}
    return schema | {"items": in_version(schema["items"], version)} if "items" in schema else schema


def _version_for(value: Any, schema: Any) -> int:
    if branches(schema) == _ID:
        return STRING_IDS_SINCE if isinstance(value, str) else 1
    if not isinstance(schema := branches(schema)[0], dict):
        return 1
    if isinstance(value, np.ndarray):
        return STRING_IDS_SINCE if getattr(value, "encoded", None) else 1
    if "items" in schema:
        return max((_version_for(item, schema["items"]) for item in value), default=1)
    given = [field for field in schema.get("fields", ()) if value.get(field["name"]) is not None]
    return max((max(one["since"], _version_for(value[one["name"]], one["type"])) for one in given), default=1)


class _Table:
    """Reads candidates into what candidate_table.py describes."""

    def __init__(self, schema: Any) -> None:
        self._parsed = parse_schema(schema)
        self._width = len(schema["fields"]) + 3
        self._texts = bytearray()
        self._items: list[int] = []
        self._string_ids: list[tuple[int, int, int, int]] = []  # hash, span, column or -1, row or item
        self._count = 0

    def read(self, stream: BytesIO, limit: int) -> CandidateTable:
        rows: list[list[int]] = []
        while count := read_long(stream):
            if count < 0:
                read_long(stream)  # the block's size in bytes
            check_size("candidates", len(rows) + abs(count), limit, "candidates")
            for _ in range(abs(count)):
                start = stream.tell()
                rows.append(self._row(schemaless_reader(stream, self._parsed, None)))
                rows[-1][SPAN] = start << 32 | stream.tell() - start
                self._count += 1
        table = np.array(rows, np.int64).reshape(-1, self._width).T.copy()
        hashes, spans, columns, at = np.array(self._string_ids, np.int64).reshape(-1, 4).T
        string_ids = np.array([hashes, spans, np.where(columns < 0, -1 - at, 1 + columns * len(rows) + at)])
        used = int(np.bitwise_or.reduce(table[PRESENT]))
        return CandidateTable(table, bytes(self._texts), np.array(self._items, np.int64), string_ids, used)

    def _row(self, candidate: Any) -> list[int]:
        row = [0] * self._width
        for name, value in candidate.items():
            if value is None:
                continue
            column = COLUMN[name]
            row[PRESENT] |= 1 << column
            if name in ECHOED_IDS and as_given(value) != as_id(value):
                row[PRESENT] |= 1 << OWN_SPELLING
            values = value if isinstance(value, list) else [value]
            if not is_id_field(name):
                row[NOT_BLANK] |= any(isinstance(one, str) and one.strip() for one in values) << column
            if name in MAP_FIELDS:
                entries = [(key, ATTRIBUTE_TYPES.index(type(item)), item) for key, item in value.items()]
                value = values = [part for entry in entries for part in entry]
            if isinstance(value, list):
                row[column] = len(self._items) << 32 | len(values)
                for item in values:
                    self._items.append(self._cell(name, item, -1, len(self._items)))
            elif not isinstance(value, dict):
                row[column] = self._cell(name, value, column, self._count)
        return row

    def _cell(self, name: str, value: Any, column: int, at: int) -> int:
        if not is_id_field(name):
            return self._word(value)
        if isinstance(value := as_id(value), str):
            self._string_ids.append((id_hash(value), self._word(value), column, at))
        return id_hash(value)

    def _word(self, value: Any) -> int:
        if isinstance(value, str | bytes):
            start = len(self._texts)
            self._texts += value.encode() if isinstance(value, str) else value
            return start << 32 | len(self._texts) - start
        return int(np.float64(value).view(np.int64) if isinstance(value, float) else value)


def read_long(stream: Any) -> int:
    with refusing_bad_avro():
        return int(schemaless_reader(stream, "long", None))  # type: ignore[arg-type]
