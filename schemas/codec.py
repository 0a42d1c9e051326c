"""Reads a message in any accepted form, and writes ours."""

import json
from collections.abc import Iterable, Mapping
from io import BytesIO
from pathlib import Path
from typing import Any

from feedsieve.schemas.catalog import KINDS, SINGLE_OBJECT_MARKER, VERSION_FOLDERS, Kind, WriterSchema, current_schema
from feedsieve.schemas.errors import BadInputError, SchemaNeededError
from feedsieve.schemas.evolution import check_is_a_version_of, first_block_of_candidates
from feedsieve.schemas.general import read_resolved, refuse_leftovers
from feedsieve.schemas.json_records import record_from_json, record_to_json
from feedsieve.schemas.json_text import parse_message
from feedsieve.schemas.limits import (
    Limits,
    check_candidate_count,
    check_is_milliseconds,
    check_limit,
    inner_message_bytes,
)
from feedsieve.schemas.plans import plan_for
from feedsieve.schemas.records import Record
from feedsieve.schemas.request import ScannedRequest, check_features

_SINGLE_OBJECT_BYTES = 10
_CONFLUENT_MAGIC = b"\0"
_CONFLUENT_BYTES = 5
_PRODUCER_KINDS: frozenset[Kind] = frozenset({"impressions", "label", "viewer"})
_UNLIMITED = 2**31 - 1


class Codec:
    def __init__(self, limits: Limits, schema_folders: Iterable[Path] = (), has_registry: bool = False) -> None:
        self._limits = limits
        self._has_registry = has_registry
        self._headers = {kind: current_schema(kind).header for kind in KINDS}
        self._writers: dict[bytes, WriterSchema] = {}
        self._checked: set[tuple[bytes, Kind]] = set()
        for folder in (*VERSION_FOLDERS, *schema_folders):
            for path in sorted(folder.rglob("*.avsc")):
                writer = _load_schema(path)
                self._writers[writer.header] = writer

    def learn(self, schema_id: int, writer: WriterSchema) -> None:
        """From now on, messages framed with this registry id can be read."""
        self._writers[_CONFLUENT_MAGIC + schema_id.to_bytes(4)] = writer

    def write_as(self, kind: Kind, schema_id: int) -> None:
        """From now on, this kind is written in Confluent framing."""
        self.learn(schema_id, current_schema(kind))
        self._headers[kind] = _CONFLUENT_MAGIC + schema_id.to_bytes(4)

    def header(self, kind: Kind) -> bytes:
        return self._headers[kind]

    def encode(self, kind: Kind, record: Mapping[str, Any]) -> bytes:
        return plan_for(kind).write(record, self._headers[kind])

    def decode(self, kind: Kind, message: bytes | None) -> Any:
        """Any record but a request."""
        if kind not in _PRODUCER_KINDS:
            return self.decode_stored(kind, message)
        check_limit(self._limits, "message_bytes", len(message or b""), "the message")
        record, _ = plan_for(kind).scan(*self._as_current(kind, message), 0, self._limits.list_ids)
        if kind == "viewer":
            check_features(record["user_features"], self._limits)
        elif kind == "label":
            _check_label(record)
        return record

    def encode_checked(self, kind: Kind, record: Mapping[str, Any]) -> bytes:
        """For a producer: refuses what a worker would, while the caller can still be told."""
        message = self.encode(kind, record)
        if kind == "request":
            self.scan_request(message, from_producer=True)
        else:
            self.decode(kind, message)
        return message

    def decode_stored(self, kind: Kind, stored: bytes | None) -> Any:
        """With no limits, since what was legal when it was stored must still open."""
        return plan_for(kind).scan(*self._as_current(kind, stored), 0, _UNLIMITED)[0]

    def scan_request(self, message: bytes | None, *, from_producer: bool) -> ScannedRequest:
        limits = self._limits
        if message and (from_producer or len(message) > inner_message_bytes(limits)):
            check_limit(limits, "message_bytes", len(message), "the message")
        data, start = self._as_current("request", message)
        scanned = ScannedRequest(data, *plan_for("request").scan(data, start, limits.candidates, limits.list_ids))
        if from_producer:
            scanned.check(limits)
        return scanned

    def _as_current(self, kind: Kind, message: bytes | None) -> tuple[bytes, int]:
        """The record in our current schema, and where in those bytes it starts."""
        if not message:
            raise BadInputError("the message has no value")
        if message.startswith(SINGLE_OBJECT_MARKER):
            start = _SINGLE_OBJECT_BYTES
        elif message.startswith(_CONFLUENT_MAGIC):
            start = _CONFLUENT_BYTES
        elif message.removeprefix(b"\xef\xbb\xbf").lstrip().startswith((b"{", b"[")):
            document = parse_message(message, self._limits)
            check_candidate_count(document, self._limits)
            return plan_for(kind).write(record_from_json(kind, document)), 0
        else:
            raise BadInputError("the message is not JSON, single-object Avro or Confluent-framed Avro")

        writer, ours = self._writer(message[:start], start), current_schema(kind)
        if writer.header == ours.header:
            return message, start
        if (writer.header, kind) not in self._checked:
            check_is_a_version_of(writer, ours)
            self._checked.add((writer.header, kind))
        check_limit(self._limits, "candidates", first_block_of_candidates(writer, message[start:]), "candidates")
        stream = BytesIO(message[start:])
        record = read_resolved(stream, writer.parsed, ours.parsed)
        refuse_leftovers(stream)
        return plan_for(kind).write(record), 0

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


def to_json_line(record: Mapping[str, Any]) -> str:
    """ASCII only, so no text in it can steer a terminal."""
    return json.dumps(record_to_json(record))


def stored_form(kind: Kind, record: Record) -> bytes:
    """Single-object Avro, whatever the topics use: what Redis holds must open with no registry."""
    return plan_for(kind).write(record, current_schema(kind).header)


def _check_label(label: Record) -> None:
    if not label["label"]:
        raise BadInputError("label: must not be empty")
    for name in ("event_time_ms", "expires_at_ms"):
        check_is_milliseconds(label[name] or 0, name)


def _load_schema(path: Path) -> WriterSchema:
    try:
        return WriterSchema.from_json(path.read_text(encoding="utf-8-sig"))
    except Exception as error:
        raise BadInputError(f"{path} is not an Avro schema: {error}") from None
