"""Brings a document, or a record in another writer's schema, into the lowest of our versions that holds it."""

import contextlib
from collections.abc import Mapping
from functools import cache, lru_cache
from typing import Any, NamedTuple

from feedsieve.schemas.catalog import Kind, WriterSchema, our_schema, versions_of, with_versions_marked
from feedsieve.schemas.model.errors import NeedsLaterVersionError
from feedsieve.schemas.model.limits import Limits, check_candidate_count
from feedsieve.schemas.model.records import Record
from feedsieve.schemas.wire.connect import without_envelope
from feedsieve.schemas.wire.json_records import FieldError, in_full_shape, record_from_json
from feedsieve.schemas.wire.plans import DocumentWriter, Resolver, plan_for
from feedsieve.schemas.wire.resolution import moves_for, time_units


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
    *earlier, latest = _versions_for_feed(document) if kind == "feed" else versions_of(kind)
    try:
        for version in earlier:
            with contextlib.suppress(NeedsLaterVersionError):
                return Body(writer.write(document, version), 0, version)
        return Body(writer.write(document, latest), 0, latest)
    except FieldError:
        record_from_json(kind, document)  # raises the error, with its whole path
        raise


def _versions_for_feed(feed: Any) -> list[int]:
    """A feed's field counts even where it is null, as a last page's cursor is, since its reader looks for it."""
    fields = with_versions_marked("feed")["fields"] if isinstance(feed, Mapping) else ()
    least = max((field["since"] for field in fields if field["name"] in feed), default=1)
    return [version for version in versions_of("feed") if version >= least]


def from_avro(kind: Kind, writer: WriterSchema, data: bytes, start: int, limits: Limits) -> tuple[Body, int]:
    """Takes the record at `start`, and also gives where it ends."""
    *earlier, (latest, last) = resolvers(kind, writer)
    for version, resolver in earlier:
        with contextlib.suppress(NeedsLaterVersionError):
            converted, end = resolver.convert(data, start, limits.candidates)
            return Body(converted, 0, version), end
    converted, end = last.convert(data, start, limits.candidates)
    return Body(converted, 0, latest), end


@lru_cache(maxsize=1024)
def version_of(kind: Kind, writer: WriterSchema) -> int | None:
    """Which of ours it is, if any."""
    versions = (version for version in versions_of(kind) if our_schema(kind, version).header == writer.header)
    return None if time_units(writer) else next(versions, None)


@lru_cache(maxsize=256)
def resolvers(kind: Kind, writer: WriterSchema) -> list[tuple[int, Resolver]]:
    """One for each version of the kind. Refuses a schema that is not of that kind."""
    return [(version, Resolver(moves_for(writer, kind, version))) for version in versions_of(kind)]


@cache
def _document_writer(kind: Kind) -> DocumentWriter:
    return DocumentWriter(with_versions_marked(kind))
