"""The topics: their names, records, retention and size limits."""

import asyncio
import logging
from typing import Any, NamedTuple

from aiokafka.admin import AIOKafkaAdminClient, NewTopic
from aiokafka.errors import KafkaError, TopicAlreadyExistsError, for_code

from feedsieve.config import Settings
from feedsieve.schemas.catalog import Kind
from feedsieve.schemas.limits import inner_message_bytes
from feedsieve.streams.errors import UnavailableError
from feedsieve.streams.kafka.connection import RECORD_OVERHEAD_BYTES, client_options, connected

log = logging.getLogger("feedsieve.kafka")


class Topic(NamedTuple):
    kind: Kind
    retention: str | None  # its key in [kafka.retention_hours]; None for a compacted topic
    from_producers: bool = False


TOPICS = {
    "candidates": Topic("request", "requests", from_producers=True),
    "scoring": Topic("request", "requests"),
    "scored": Topic("scored", "requests"),
    "visible": Topic("visible", "requests"),
    "feeds": Topic("feed", "feeds"),
    "impressions": Topic("impressions", "impressions", from_producers=True),
    "labels": Topic("label", None, from_producers=True),
    "viewers": Topic("viewer", None, from_producers=True),
    "traces": Topic("trace", "traces"),
    "dead-letters": Topic("dead_letter", "dead_letters"),
}

_DAY_MS = 86_400_000


def full_name(settings: Settings, topic: str) -> str:
    return settings.kafka.topic_prefix + topic


async def create_missing_topics(settings: Settings) -> dict[str, list[int]]:
    """Returns each topic's partitions, by its short name."""
    async with connected(AIOKafkaAdminClient(**client_options(settings)), settings) as admin:
        try:
            async with asyncio.timeout(30):
                return await _ensure(admin, settings)
        except (KafkaError, TimeoutError) as error:
            raise UnavailableError(
                f"cannot create the topics on Kafka at {settings.kafka.bootstrap_servers} "
                f"({type(error).__name__}); create them as docs/architecture.md lists them"
            ) from None


async def _ensure(admin: Any, settings: Settings) -> dict[str, list[int]]:
    asked = False
    while True:
        # Asking for all topics, as naming one could make the broker create it with its own defaults.
        found = {topic["topic"]: topic["partitions"] for topic in await admin.describe_topics()}
        partitions = {
            name: sorted(partition["partition"] for partition in found.get(full_name(settings, name), ()))
            for name in TOPICS
        }
        missing = [name for name in TOPICS if not partitions[name]]
        if not missing:
            return partitions
        if asked:
            await asyncio.sleep(0.1)
            continue
        response = await admin.create_topics([_new_topic(settings, name) for name in missing])
        for _, code, *_ in response.topic_errors:
            if code and for_code(code) is not TopicAlreadyExistsError:
                raise for_code(code)()
        log.info("created the topics %s", ", ".join(full_name(settings, name) for name in missing))
        asked = True


def _new_topic(settings: Settings, name: str) -> Any:
    topic, kafka = TOPICS[name], settings.kafka
    size = settings.limits.message_bytes if topic.from_producers else inner_message_bytes(settings.limits)
    config: dict[str, object] = {
        "max.message.bytes": size + RECORD_OVERHEAD_BYTES * (2 if name == "dead-letters" else 1)
    }
    if topic.retention is None:
        config |= {"cleanup.policy": "compact", "max.compaction.lag.ms": 7 * _DAY_MS, "segment.ms": _DAY_MS}
    else:
        retention_ms = round(getattr(kafka.retention_hours, topic.retention) * 3_600_000)
        # Kafka deletes whole segments, so they must roll for the retention to hold on a quiet topic.
        config |= {"retention.ms": retention_ms, "segment.ms": max(retention_ms // 4, 60_000)}
    if topic.from_producers and kafka.compression == "none":
        # The broker then measures a batch after unpacking it, and refuses a compression bomb.
        config["compression.type"] = "uncompressed"
    new = NewTopic(full_name(settings, name), kafka.partitions, 1, topic_configs={k: str(v) for k, v in config.items()})
    new.replication_factor = kafka.replication_factor or -1  # the constructor does not take "the broker's default"
    return new
