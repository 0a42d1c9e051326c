"""Reads requests from an Avro container. fastavro's own reader would unpack a block of any size."""

from collections.abc import Iterator
from typing import Any, BinaryIO

import cramjam
import numpy as np

from feedsieve.schemas import BadInputError
from feedsieve.schemas.catalog import WriterSchema
from feedsieve.schemas.model.limits import Limits, check_limit
from feedsieve.schemas.wire.conversion import from_avro, resolvers
from feedsieve.schemas.wire.slow_scan import read_long, refusing_bad_avro

AVRO_MAGIC = b"Obj\x01"

_SYNC_BYTES = 16
_SNAPPY_CHECKSUM_BYTES = 4
_UNPACKERS: dict[bytes, Any] = {
    b"deflate": cramjam.deflate.decompress_into,
    b"bzip2": cramjam.bzip2.decompress_into,
    b"xz": cramjam.xz.decompress_into,
    b"zstandard": cramjam.zstd.decompress_into,
    b"snappy": lambda block, out: cramjam.snappy.decompress_raw_into(block[:-_SNAPPY_CHECKSUM_BYTES], out),
}


def read_container(stream: BinaryIO, limits: Limits) -> Iterator[tuple[str, Any]]:
    _read(stream, len(AVRO_MAGIC), limits)
    metadata = _read_metadata(stream, limits)
    sync, codec = _read(stream, _SYNC_BYTES, limits), metadata.get(b"avro.codec", b"null")
    if codec != b"null" and codec not in _UNPACKERS:
        raise BadInputError(f"the Avro codec {codec[:40]!r} is not supported")
    with refusing_bad_avro():
        writer = WriterSchema.from_json(metadata[b"avro.schema"].decode())
    resolvers("request", writer)

    number = 0
    while stream.peek(1):  # type: ignore[attr-defined]
        count = read_long(stream)
        block, at = _unpack(codec, _read(stream, read_long(stream), limits), limits), 0
        if _read(stream, _SYNC_BYTES, limits) != sync:
            raise BadInputError(f"the Avro container is damaged after record {number}")
        if block and count <= 0:
            raise BadInputError(f"the Avro container is damaged after record {number}: a block claims no record")
        for _ in range(count):
            number += 1
            try:
                body, at = from_avro("request", writer, block, at, limits)
            except BadInputError as error:
                yield f"record {number} and the rest of its block", error
                break
            try:
                yield f"record {number}", body.as_document("request", limits)
            except BadInputError as error:
                yield f"record {number}", error


def _read_metadata(stream: BinaryIO, limits: Limits) -> dict[bytes, bytes]:
    metadata, size = {}, 0
    while count := read_long(stream):
        if count < 0:
            read_long(stream)
        for _ in range(abs(count)):
            key, value = (_read(stream, read_long(stream), limits) for _ in range(2))
            metadata[key] = value
            size += 100 + len(key) + len(value)
            check_limit(limits, "message_bytes", size, "the Avro header")
    return metadata


def _block_limit(limits: Limits) -> int:
    """A writer closes a block after the record that fills it."""
    return 2 * limits.message_bytes


def _read(stream: BinaryIO, size: int, limits: Limits) -> bytes:
    if not 0 <= size <= _block_limit(limits):
        raise BadInputError(f"an Avro block claims {size:,} bytes, over twice limits.message_bytes")
    if len(data := stream.read(size)) < size:
        raise BadInputError("the Avro container is cut off")
    return data


def _unpack(codec: bytes, block: bytes, limits: Limits) -> bytes:
    if codec == b"null":
        return block
    room = np.empty(_block_limit(limits), np.uint8)
    try:
        return room[: _UNPACKERS[codec](block, room)].tobytes()
    except (cramjam.DecompressionError, OSError):
        raise BadInputError("an Avro block is damaged, or unpacks to over twice limits.message_bytes") from None
