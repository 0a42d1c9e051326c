"""The work of the agents that write Redis tables. While Redis is away their messages wait."""

from feedsieve.schemas import BadInputError
from feedsieve.schemas.ids import Id, as_id
from feedsieve.schemas.records import Label
from feedsieve.streams.kafka.session import KafkaSession
from feedsieve.streams.pipeline.messages import Incoming
from feedsieve.streams.tables.label_keys import label_key, label_of_key
from feedsieve.streams.tables.readiness import require_ready
from feedsieve.streams.tables.redis_tables import RedisTables
from feedsieve.streams.timing import now_ms


class TableWriters:
    def __init__(self, session: KafkaSession, tables: RedisTables) -> None:
        self._session = session
        self._codec = session.codec
        self._tables = tables

    async def impressions(self, message: Incoming) -> None:
        impressions = self._codec.decode("impressions", message.value)
        await self._tables.seen.add(impressions["user_id"], impressions["tweet_ids"], now_ms())

    async def traces(self, message: Incoming) -> None:
        await self._tables.traces.add(self._codec.decode("trace", message.value), now_ms())

    async def labels(self, message: Incoming) -> None:
        await require_ready(self._tables.redis, "labels")
        try:
            standing = await self._apply_label(message)
        except BadInputError:
            if named := label_of_key(message.key):
                await self._republish(await self._tables.labels.standing(*named))
            raise
        await self._republish(standing)

    async def restore_label(self, message: Incoming) -> None:
        await self._apply_label(message)

    async def viewers(self, message: Incoming) -> None:
        if message.value is None:
            await self._tables.erase_viewer(_user_id(message))
        if self._session.settings.viewers.enabled:
            # After a rebuild and not during one, which could write an older row over this.
            await require_ready(self._tables.redis, "viewers")
        await self._apply_viewer(message)

    async def restore_viewer(self, message: Incoming) -> None:
        try:
            await self._apply_viewer(message)
        except BadInputError:
            # Compaction may have kept this in place of the viewer's block list.
            await self._tables.viewers.mark_unknown_unless_stored(_user_id(message))

    async def _apply_viewer(self, message: Incoming) -> None:
        if message.value is None:
            await self._tables.viewers.delete(_user_id(message))
        else:
            await self._tables.viewers.put(_user_id(message), self._codec.decode("viewer", message.value))

    async def _republish(self, label: Label | None) -> None:
        """Compaction keeps a key's last record, even a late or a bad one. This makes the right one last."""
        if label:
            version = 2 if isinstance(label["target_id"], str) else 1
            value = await self._session.registry.with_schemas(lambda: self._codec.encode("label", label, version))
            await self._session.publisher.send("labels", label_key(label), value)

    async def _apply_label(self, message: Incoming) -> Label | None:
        """Returns the event that stands, if the topic's last record under its key is not that."""
        if message.value is None:
            if not (named := label_of_key(message.key)):
                raise BadInputError("the key of a labels tombstone must be target:target_id:label")
            await self._tables.labels.forget(*named)
            return None
        event = self._codec.decode("label", message.value)
        if event["event_time_ms"] is None:
            event["event_time_ms"] = message.timestamp_ms
        standing = await self._tables.labels.apply(event)
        return standing if standing != event or message.key != label_key(event) else None


def _user_id(message: Incoming) -> Id:
    try:
        return as_id((message.key or b"").decode())
    except (BadInputError, UnicodeDecodeError):
        raise BadInputError("the key of a viewers message must be the user id, as text") from None
