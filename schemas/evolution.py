"""Checks on a message in another writer's schema, before fastavro turns it into ours."""

from collections.abc import Iterator
from difflib import get_close_matches
from io import BytesIO
from typing import Any

from feedsieve.schemas.catalog import WriterSchema
from feedsieve.schemas.errors import BadInputError
from feedsieve.schemas.general import read_resolved


def check_is_a_version_of(writer: WriterSchema, ours: WriterSchema) -> None:
    """Avro drops unknown fields without a word, which must not happen to a misspelt block list."""
    if _short(writer.name) != _short(ours.name):
        raise BadInputError(f"expected a {ours.name}, but the schema is of a {writer.name[:80]!r}")
    our_fields = dict(_records(ours.parsed))
    for record, fields in _records(writer.parsed):
        known = our_fields.get(record, set())
        for name in fields - known:
            if meant := get_close_matches(name.lower(), known - fields, n=1, cutoff=0.85):
                raise BadInputError(f"the writer's schema has the unknown field {name!r}; did you mean {meant[0]!r}?")


def first_block_of_candidates(writer: WriterSchema, body: bytes) -> int:
    """How many it claims, found without reading any. Writers nearly always use a single block."""
    fields = writer.parsed.get("fields", [])
    for index, field in enumerate(fields):
        if field["name"] == "candidates" and isinstance(field["type"], dict):
            up_to_the_count = writer.parsed | {"fields": [*fields[:index], {"name": "candidates", "type": "long"}]}
            return int(abs(read_resolved(BytesIO(body), up_to_the_count, None)["candidates"]))
    return 0


def _short(name: str) -> str:
    return name.rpartition(".")[2]


def _records(schema: Any) -> Iterator[tuple[str, set[str]]]:
    if isinstance(schema, list):
        for branch in schema:
            yield from _records(branch)
    elif isinstance(schema, dict):
        if "fields" in schema:
            yield _short(schema["name"]), {field["name"] for field in schema["fields"]}
        yield from _records([schema.get("items"), *(field["type"] for field in schema.get("fields", ()))])
