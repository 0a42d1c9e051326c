"""Reads a message in any accepted form, and writes ours."""

import json
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from feedsieve.schemas.catalog import (
    BY_ID,
    KINDS,
    LATEST,
    SINGLE_OBJECT_MARKER,
    VERSIONS,
    Kind,
    WriterSchema,
    definition,
    field_types,
    is_from_producers,
    our_schema,
)
from feedsieve.schemas.checks import check_record, check_request, convert_old_expiries
from feedsieve.schemas.columns.columns import Columns
from feedsieve.schemas.columns.scanned_request import ScannedRequest
from feedsieve.schemas.model.errors import BadInputError, SchemaNeededError
from feedsieve.schemas.model.limits import Limits, check_limit, check_size, inner_message_bytes, post_bytes
from feedsieve.schemas.model.records import Record
from feedsieve.schemas.wire.candidate_table import COLUMN
from feedsieve.schemas.wire.conversion import Body, from_avro, from_document, version_of
from feedsieve.schemas.wire.json_records import record_to_json
from feedsieve.schemas.wire.json_text import parse_message
from feedsieve.schemas.wire.plans import plan_for
from feedsieve.schemas.wire.resolution import aliases, time_units
from feedsieve.schemas.wire.versions import lowest_version

_SINGLE_OBJECT_BYTES = 10
_CONFLUENT_MAGIC = b"\0"
_CONFLUENT_BYTES = 5
_JSON_START = re.compile(rb"(\xef\xbb\xbf)?\s*[{[]")
_UNLIMITED = 2**31 - 1
_NOT_BY_ID = [name for name in COLUMN if name not in field_types(field_types(definition(BY_ID))["candidates"]["items"])]


class Codec:
    def __init__(self, limits: Limits, schema_folders: Iterable[Path] = (), has_registry: bool = False) -> None:
        self._limits = limits
        self._has_registry = has_registry
        ours = {(kind, version): our_schema(kind, version) for kind in KINDS for version in VERSIONS}
        self._headers = {key: schema.header for key, schema in ours.items()}
        self._writers = {schema.header: schema for schema in ours.values()}
        for path in (path for folder in schema_folders for path in sorted(folder.rglob("*.avsc"))):
            self._add_schema_file(path)

    def learn(self, schema_id: int, writer: WriterSchema) -> None:
        """From now on, messages framed with this registry id can be read."""
        self._writers[_CONFLUENT_MAGIC + schema_id.to_bytes(4)] = writer

    def write_as(self, kind: Kind, version: int, schema_id: int) -> None:
        """From now on, this kind is written in Confluent framing, and its other versions need an id too."""
        self.learn(schema_id, written := our_schema(kind, version))
        for other in VERSIONS:
            if our_schema(kind, other).header == written.header:
                self._headers[kind, other] = _CONFLUENT_MAGIC + schema_id.to_bytes(4)
            elif self._headers.get((kind, other), b"").startswith(SINGLE_OBJECT_MARKER):
                del self._headers[kind, other]

    def header(self, kind: Kind, version: int = 1) -> bytes:
        try:
            return self._headers[kind, version]
        except KeyError:
            our_schema(kind, version)  # refuses one that does not exist
            raise SchemaNeededError((kind, version)) from None

    def encode(self, kind: Kind, record: Mapping[str, Any], at_least: int = 1) -> bytes:
        """Writes a record of our own making, unchecked, in the lowest version that holds it."""
        version = lowest_version(kind, record, at_least)
        return plan_for(kind, version).write(record, self.header(kind, version))

    def encode_in(self, kind: Kind, record: Mapping[str, Any], version: int) -> bytes:
        """For a reader that knows only this version. The fields that came later are left out."""
        return plan_for(kind, version).write(record, self.header(kind, version))

    def encode_document(self, kind: Kind, document: Mapping[str, Any]) -> tuple[bytes, Any]:
        """For a producer: the message, and the record as a worker will read it. Refuses all that a worker would."""
        body = from_document(kind, document, self._limits)
        message = body.framed(self.header(kind, body.version))
        if kind == "request":
            scanned = self.scan_request(message, from_producer=True)
            if self._may_write_by_id() and _is_by_id(scanned):
                message = self.encode_in(BY_ID, body.as_document(kind, self._limits), LATEST)
            return message, scanned.record
        return message, self.decode(kind, message, from_topic=False)

    def _may_write_by_id(self) -> bool:
        """With a registry, whoever reads `candidates` expects a schema's id."""
        return not self._has_registry or self._headers[BY_ID, LATEST].startswith(_CONFLUENT_MAGIC)

    def decode(self, kind: Kind, message: bytes | None, from_topic: bool = True) -> Any:
        """Any record but a request. It has the fields of the version that it came in."""
        if not is_from_producers(kind):
            return self.decode_stored(kind, message)
        check_limit(self._limits, "message_bytes", len(message or b""), "the message")
        data, start, version = self._body(kind, message)
        if kind == "post":
            check_size("the post", len(data) - start, post_bytes(self._limits), "message_bytes / 16")
        record, _ = plan_for(kind, version).scan(data, start, 0, self._limits.list_ids)
        if kind == "viewer" and from_topic:
            convert_old_expiries(record)
        check_record(kind, record, self._limits)
        return record

    def decode_stored(self, kind: Kind, stored: bytes | None, in_columns: bool = True) -> Any:
        """With no limits, since what was legal when it was stored must still open."""
        data, start, version = self._body(kind, stored)
        return plan_for(kind, version, in_columns).scan(data, start, 0, _UNLIMITED)[0]

    def as_stored(self, kind: Kind, message: bytes | None) -> bytes:
        """Its stored_form(), with no decoding where it is in a schema of ours."""
        data, start, version = self._body(kind, message)
        return our_schema(kind, version).header + data[start:]

    def request_document(self, message: bytes | None) -> Record:
        """Gives the request as plain values, with the fields of its version and its ids as they were given."""
        return self._body("request", message).as_document("request", self._limits)

    def scan_request(self, message: bytes | None, *, from_producer: bool, thorough: bool = True) -> ScannedRequest:
        limits = self._limits
        if message and (from_producer or len(message) > inner_message_bytes(limits)):
            check_limit(limits, "message_bytes", len(message), "the message")
        data, start, version = self._body("request", message)
        # On its way a request gains stored features and relations, which the producer's limit does not cover.
        list_ids = limits.list_ids if from_producer else _UNLIMITED
        record, bounds = plan_for("request", version).scan(data, start, limits.candidates, list_ids, thorough)
        if from_producer:
            check_request(record, limits)
        return ScannedRequest(data, version, record, bounds, Columns.of(data, version, record["candidates"]))

    def _body(self, kind: Kind, message: bytes | None) -> Body:
        if not message:
            raise BadInputError("the message has no value")
        if message.startswith(SINGLE_OBJECT_MARKER):
            start = _SINGLE_OBJECT_BYTES
        elif message.startswith(_CONFLUENT_MAGIC):
            start = _CONFLUENT_BYTES
        elif is_json(message):
            return from_document(kind, parse_message(message, self._limits), self._limits)
        else:
            raise BadInputError("the message is not JSON, single-object Avro or Confluent-framed Avro")

        writer = self._writer(message[:start], start)
        if version := version_of(kind, writer):
            return Body(message, start, version)
        body, end = from_avro(kind, writer, message, start, self._limits)
        if end < len(message):
            raise BadInputError("unreadable Avro: bytes are left over after the record")
        return body

    def _writer(self, header: bytes, size: int) -> WriterSchema:
        if writer := self._writers.get(header):
            return writer
        if len(header) < size:
            raise BadInputError("unreadable Avro: the message is cut off in its header")
        if size == _SINGLE_OBJECT_BYTES:
            raise BadInputError(f"unknown schema {header[2:].hex()}: put its .avsc file in schemas.folder")
        schema_id = int.from_bytes(header[1:])
        if self._has_registry:
            raise SchemaNeededError(schema_id)
        raise BadInputError(f"unknown schema id {schema_id}: Confluent framing needs schemas.registry_url")

    def _add_schema_file(self, path: Path) -> None:
        try:
            writer = WriterSchema.from_json(path.read_text(encoding="utf-8-sig"))
        except Exception as error:
            raise BadInputError(f"{path} is not an Avro schema: {error}") from None
        known = self._writers.setdefault(writer.header, writer)
        is_ours = writer.header in self._headers.values()
        if time_units(known) != time_units(writer) or (aliases(known) != aliases(writer) and not is_ours):
            raise BadInputError(
                f"{path} differs from another schema only in time units or aliases, which a message's fingerprint "
                "does not tell; give it a namespace of its own"
            )


def _is_by_id(scanned: ScannedRequest) -> bool:
    return bool(len(scanned.batch)) and not (scanned.record["progress"] or any(map(scanned.batch.uses, _NOT_BY_ID)))


def is_json(message: bytes) -> bool:
    return bool(_JSON_START.match(message))


def to_json_line(record: Mapping[str, Any]) -> str:
    """ASCII only, so no text in it can steer a terminal."""
    return json.dumps(record_to_json(record))


def stored_form(kind: Kind, record: Mapping[str, Any], at_least: int = 1) -> bytes:
    """As Codec.encode(), but always single-object Avro: what Redis holds must open with no registry."""
    version = lowest_version(kind, record, at_least)
    return plan_for(kind, version).write(record, our_schema(kind, version).header)
