"""Checks that another writer's schema is a version of ours, and not a misspelling of it."""

from collections.abc import Iterator
from difflib import get_close_matches
from typing import Any

from feedsieve.schemas.catalog import WriterSchema
from feedsieve.schemas.errors import BadInputError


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
