"""The general path, on fastavro: other writers' schemas, and everything where _scan.pyx is not compiled."""

from collections.abc import Iterator
from contextlib import contextmanager
from io import BytesIO
from typing import Any

import numpy as np
from fastavro import parse_schema, schemaless_reader, schemaless_writer

from feedsieve.schemas.catalog import field_types
from feedsieve.schemas.columns import COLUMN, COLUMN_COUNT, LENGTH_MASK, NOT_BLANK, PRESENT, SPAN, Columns
from feedsieve.schemas.errors import BadInputError
from feedsieve.schemas.limits import check_size
from feedsieve.schemas.records import Ids, Record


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


def read_resolved(stream: BytesIO, writer: Any, reader: Any) -> Any:
    """The next record of `stream`, turned from the writer's schema into ours."""
    with refusing_bad_avro():
        return schemaless_reader(stream, writer, reader)


def refuse_leftovers(stream: BytesIO) -> None:
    if stream.read(1):
        raise BadInputError("unreadable Avro: bytes are left over after the record")


class Plan:
    """With `columnar`, lists of numbers are read as NumPy arrays and candidates as Columns."""

    def __init__(self, schema: Any, columnar: bool = False) -> None:
        self._parsed = parse_schema(schema)
        self._columnar = columnar
        self._types = field_types(schema) if "fields" in schema else {}
        self._fields = {name: parse_schema(kind) for name, kind in self._types.items()}

    def scan(self, data: bytes, start: int, max_candidates: int, max_items: int) -> tuple[Record, list[int]]:
        """The record that fills data[start:], and the offsets between which its fields lie."""
        stream = BytesIO(data)
        stream.seek(start)
        record: Record = {}
        bounds = [start]
        with refusing_bad_avro():
            for name, parsed in self._fields.items():
                if self._columnar and name == "candidates":
                    record[name] = _read_candidates(stream, self._types[name]["items"], max_candidates)
                else:
                    value = schemaless_reader(stream, parsed, None)
                    record[name] = self._checked(value, self._types[name], name, max_items)
                bounds.append(stream.tell())
        refuse_leftovers(stream)
        return record, bounds

    def read(self, data: bytes, start: int, end: int) -> Any:
        """The value in data[start:end], which an earlier scan has checked."""
        return schemaless_reader(BytesIO(data[start:end]), self._parsed, None)

    def write(self, value: Any, prefix: bytes = b"") -> bytes:
        stream = BytesIO()
        stream.write(prefix)
        schemaless_writer(stream, self._parsed, _without_arrays(value))
        return stream.getvalue()

    def _checked(self, value: Any, schema: Any, name: str, max_items: int) -> Any:
        schema = schema[1] if isinstance(schema, list) else schema
        if value is None or isinstance(schema, str):
            return value
        if schema["type"] == "record":
            types = field_types(schema)
            return {key: self._checked(item, types[key], key, max_items) for key, item in value.items()}
        if schema["type"] != "enum":
            check_size(name, len(value), max_items, "list_ids")
        if self._columnar and schema.get("items") in ("long", "double"):
            return np.array(value, np.int64 if schema["items"] == "long" else np.float64)
        return value


def splice(head: bytes, data: bytes, spans: Ids) -> bytes:
    """`head`, then an Avro array of the items at these spans of `data`."""
    count = Plan("long").write(len(spans)) if len(spans) else b""
    items = (data[span >> 32 : (span >> 32) + (span & LENGTH_MASK)] for span in spans.tolist())
    return b"".join([head, count, *items, b"\0"])


def _without_arrays(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _without_arrays(item) for key, item in value.items()}
    return value.tolist() if isinstance(value, np.ndarray) else value


def _read_candidates(stream: BytesIO, schema: Any, limit: int) -> Columns:
    parsed = parse_schema(schema)
    texts = bytearray()
    rows: list[list[int]] = []
    while count := read_resolved(stream, "long", None):
        if count < 0:
            read_resolved(stream, "long", None)  # the block's size in bytes
        check_size("candidates", len(rows) + abs(count), limit, "candidates")
        for _ in range(abs(count)):
            start = stream.tell()
            row = _row(schemaless_reader(stream, parsed, None), texts)
            row[SPAN] = start << 32 | stream.tell() - start
            rows.append(row)
    return Columns(np.array(rows, np.int64).reshape(-1, COLUMN_COUNT).T.copy(), bytes(texts))


def _row(candidate: Any, texts: bytearray) -> list[int]:
    row = [0] * COLUMN_COUNT
    for name, value in candidate.items():
        if value is None:
            continue
        column = COLUMN[name]
        row[PRESENT] |= 1 << column
        if isinstance(value, str | bytes):
            row[NOT_BLANK] |= (isinstance(value, str) and bool(value.strip())) << column
            encoded = value.encode() if isinstance(value, str) else value
            row[column] = len(texts) << 32 | len(encoded)
            texts += encoded
        elif isinstance(value, float):
            row[column] = int(np.float64(value).view(np.int64))
        elif isinstance(value, list):
            row[column] = len(value)
        elif isinstance(value, int):
            row[column] = int(value)
    return row
