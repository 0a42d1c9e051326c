"""Checks what a producer writes to a table's topic, and gives it its key and its bytes."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from feedsieve.config import Settings
from feedsieve.schemas import BadInputError, Id
from feedsieve.schemas.codec import Codec
from feedsieve.schemas.model.limits import RECORD_OVERHEAD_BYTES, check_limit
from feedsieve.streams.tables.common.declaration import TableTopic
from feedsieve.streams.tables.common.events import check_event_time
from feedsieve.streams.tables.declared import TABLE_TOPICS
from feedsieve.streams.timing import now_ms


class Encoded(NamedTuple):
    topic: str
    key: bytes
    value: bytes | None  # None for a tombstone
    record: Any  # as a worker will read it


class Encoder:
    def __init__(self, settings: Settings, codec: Codec) -> None:
        self._settings = settings
        self._codec = codec
        self._now = 0
        self._times: dict[bytes, int] = {}

    def encode(self, topic: str, document: Mapping[str, Any]) -> Encoded:
        """For a record that says what its key is."""
        declared = self._switched_on(topic)
        assert declared.key_of_record
        value, record = self._codec.encode_document(declared.kind, document)
        key = declared.key_of_record(record)
        check_event_time(time_ms := record.get("event_time_ms", 0))
        if time_ms is None:
            value, record = self._codec.encode_document(declared.kind, record | {"event_time_ms": self._time_for(key)})
        # A key repeats a label. Kafka would refuse it too, but only after it has taken the record's neighbours.
        if len(key) > RECORD_OVERHEAD_BYTES and self._settings.kafka.compression == "none":
            size = len(key) + len(value) - RECORD_OVERHEAD_BYTES
            check_limit(self._settings.limits, "message_bytes", size, f"the {declared.kind} with its key")
        return Encoded(topic, key, value, record)

    def encode_row(self, topic: str, row_id: Id, document: Mapping[str, Any] | None) -> Encoded:
        """For the row under an id. With no document it is the row's tombstone."""
        declared = self._switched_on(topic)
        assert declared.key_of_id
        value, record = (None, None) if document is None else self._codec.encode_document(declared.kind, document)
        return Encoded(topic, declared.key_of_id(row_id), value, record)

    def _switched_on(self, topic: str) -> TableTopic:
        if not (declared := TABLE_TOPICS[topic]).is_on(self._settings):
            raise BadInputError(f"{topic}.enabled is false, so no feed would read a {declared.kind}")
        return declared

    def _time_for(self, key: bytes) -> int:
        """Now, but after that key's last: in one millisecond a block and its undoing must keep their order."""
        if (now := now_ms()) != self._now:
            self._now, self._times = now, {one: time for one, time in self._times.items() if time >= now}
        time = self._times[key] = max(now, self._times.get(key, 0) + 1)
        return time
