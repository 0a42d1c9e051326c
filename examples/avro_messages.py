"""Reads and writes feedsieve's Avro messages with fastavro alone."""

import io
import json
from functools import cache
from urllib.request import urlopen

from fastavro import parse_schema, schema, schemaless_reader, schemaless_writer

from feedsieve.config import load_settings
from feedsieve.schemas import schema_json


@cache
def header_and_schema(text: str) -> tuple[bytes, dict]:
    parsed = parse_schema(json.loads(text))
    fingerprint = schema.fingerprint(schema.to_parsing_canonical_form(parsed), "CRC-64-AVRO")
    return b"\xc3\x01" + bytes.fromhex(fingerprint), parsed


@cache
def schema_of(kind: str, header: bytes) -> dict:
    """A message is in the version that its request was in, and its header says which."""
    if header[0] == 0:  # Confluent framing
        registry = load_settings().schemas.registry_url.get_secret_value()
        with urlopen(f"{registry}/schemas/ids/{int.from_bytes(header[1:])}", timeout=10) as answer:
            return header_and_schema(json.load(answer)["schema"])[1]
    return dict(header_and_schema(schema_json(kind, version)) for version in (1, 2))[header]


def decode(kind: str, message: bytes) -> dict:
    start = 5 if message[0] == 0 else 10
    return schemaless_reader(io.BytesIO(message[start:]), schema_of(kind, message[:start]))


@cache
def version_1(kind: str) -> tuple[bytes, dict]:
    return header_and_schema(schema_json(kind))


def encode(kind: str, record: dict) -> bytes:
    header, parsed = version_1(kind)
    schemaless_writer(body := io.BytesIO(), parsed, record)
    return header + body.getvalue()
