"""Checks what a producer writes to a table's topic, and gives it its key and its bytes."""

from collections.abc import Mapping
from typing import Any, Literal, NamedTuple

from feedsieve.config import Settings
from feedsieve.schemas import BadInputError
from feedsieve.schemas.catalog import Kind
from feedsieve.schemas.codec import Codec
from feedsieve.streams.tables.events import check_event_time
from feedsieve.streams.tables.keys import viewer_key
from feedsieve.streams.tables.label_keys import label_key
from feedsieve.streams.tables.relation_keys import relation_key, tie_of
from feedsieve.streams.timing import now_ms

EventTopic = Literal["impressions", "labels", "relations"]

_KINDS: dict[EventTopic, Kind] = {"impressions": "impressions", "labels": "label", "relations": "relation"}


class Encoded(NamedTuple):
    key: bytes
    value: bytes
    record: Any  # as a worker will read it


class Encoder:
    def __init__(self, settings: Settings, codec: Codec) -> None:
        self._has_relations = settings.relations.enabled
        self._codec = codec
        self._now = 0
        self._times: dict[bytes, int] = {}

    def encode(self, topic: EventTopic, document: Mapping[str, Any]) -> Encoded:
        if topic == "relations" and not self._has_relations:
            raise BadInputError("relations.enabled is false, so no feed would read a relation")
        value, record = self._codec.encode_document(kind := _KINDS[topic], document)
        if topic == "impressions":
            return Encoded(viewer_key(record["user_id"]), value, record)
        key = label_key(record) if topic == "labels" else relation_key(tie_of(record))
        check_event_time(record["event_time_ms"])
        if record["event_time_ms"] is None:
            value, record = self._codec.encode_document(kind, record | {"event_time_ms": self._time_for(key)})
        return Encoded(key, value, record)

    def _time_for(self, key: bytes) -> int:
        """Now, but after that key's last: in one millisecond a block and its undoing must keep their order."""
        if (now := now_ms()) != self._now:
            self._now, self._times = now, {one: time for one, time in self._times.items() if time >= now}
        time = self._times[key] = max(now, self._times.get(key, 0) + 1)
        return time
