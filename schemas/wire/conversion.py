"""Brings a document, or a record in another writer's schema, into the lowest of our versions that holds it."""

import contextlib
from collections.abc import Mapping
from functools import cache, lru_cache
from typing import Any, NamedTuple

from feedsieve.schemas.catalog import LATEST, Kind, WriterSchema, our_schema, versions_of, with_new_fields_marked
from feedsieve.schemas.model.errors import NeedsLatestVersionError
from feedsieve.schemas.model.limits import Limits, check_candidate_count
from feedsieve.schemas.model.records import Record
from feedsieve.schemas.wire.connect import without_envelope
from feedsieve.schemas.wire.json_records import FieldError, in_full_shape, record_from_json
from feedsieve.schemas.wire.plans import DocumentWriter, Resolver, plan_for
from feedsieve.schemas.wire.resolution import steps_for, time_units


class Body(NamedTuple):
    """A record in one of our schemas, which fills data[start:]."""

    data: bytes
    start: int
    version: int

    def framed(self, header: bytes) -> bytes:
        return b"".join([header, memoryview(self.data)[self.start :]])

    def as_document(self, kind: Kind, limits: Limits) -> Record:
        """With every field, and its ids as they were given."""
        return plan_for(kind, self.version, False).scan(self.data, self.start, limits.candidates, limits.list_ids)[0]


def from_document(kind: Kind, document: Any, limits: Limits) -> Body:
    """Takes a record in its JSON shape."""
    document = without_envelope(kind, document)
    check_candidate_count(document, limits)
    document, writer = in_full_shape(kind, document), _document_writer(kind)
    try:
        # A last page's cursor is null, and its reader still looks for it.
        if 1 in versions_of(kind) and not (kind == "feed" and isinstance(document, Mapping) and "cursor" in document):
            with contextlib.suppress(NeedsLatestVersionError):
                return Body(writer.write(document, 1), 0, 1)
        return Body(writer.write(document, LATEST), 0, LATEST)
    except FieldError:
        record_from_json(kind, document)  # raises the error, with its whole path
        raise


def from_avro(kind: Kind, writer: WriterSchema, data: bytes, start: int, limits: Limits) -> tuple[Body, int]:
    """Takes the record at `start`, and also gives where it ends."""
    *older, latest = resolvers(kind, writer)
    for old in older:
        with contextlib.suppress(NeedsLatestVersionError):
            converted, end = old.convert(data, start, limits.candidates)
            return Body(converted, 0, 1), end
    converted, end = latest.convert(data, start, limits.candidates)
    return Body(converted, 0, LATEST), end


@lru_cache(maxsize=1024)
def version_of(kind: Kind, writer: WriterSchema) -> int | None:
    """Which of ours it is, if any."""
    versions = (version for version in versions_of(kind) if our_schema(kind, version).header == writer.header)
    return None if time_units(writer) else next(versions, None)


@lru_cache(maxsize=256)
def resolvers(kind: Kind, writer: WriterSchema) -> list[Resolver]:
    """Refuses a schema that is not of this kind."""
    return [Resolver(steps_for(writer, kind, version)) for version in versions_of(kind)]


@cache
def _document_writer(kind: Kind) -> DocumentWriter:
    return DocumentWriter(with_new_fields_marked(kind))
