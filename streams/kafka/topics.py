"""The topics: their names, records, retention and size limits."""

import asyncio
import logging
from time import monotonic
from typing import NamedTuple

from feedsieve.config import Settings
from feedsieve.schemas.catalog import Kind
from feedsieve.schemas.model.limits import inner_message_bytes
from feedsieve.streams.errors import UnavailableError
from feedsieve.streams.kafka.connection import RECORD_OVERHEAD_BYTES
from feedsieve.streams.kafka.interface import RefusedError, TopicSpec, Writer
from feedsieve.streams.kafka.replicas import create_safely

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
    "relations": Topic("relation", None, from_producers=True),
    "traces": Topic("trace", "traces"),
    "dead-letters": Topic("dead_letter", "dead_letters"),
}

_DAY_MS = 86_400_000
_ASK_AGAIN_SECONDS = 0.5


def full_name(settings: Settings, topic: str) -> str:
    return settings.kafka.topic_prefix + topic


def topics_in_use(settings: Settings) -> list[str]:
    unused = set() if settings.relations.enabled else {"relations"}
    if settings.worker.hops == "memory":
        unused |= {"visible"} if settings.scorer == "external" else {"scoring", "scored", "visible"}
    return [name for name in TOPICS if name not in unused]


async def create_missing_topics(kafka: Writer, settings: Settings) -> dict[str, list[int]]:
    """Returns each topic's partitions, by its short name."""
    names = {name: full_name(settings, name) for name in topics_in_use(settings)}
    asked: set[str] = set()
    ask_at = 0.0
    try:
        async with asyncio.timeout(30):
            while True:
                found = await kafka.partitions(list(names.values()))
                if not (missing := [name for name in names if not found.get(names[name])]):
                    if asked:
                        log.info("created the topics %s", ", ".join(names[name] for name in names if name in asked))
                    return {name: found[names[name]] for name in names}
                # Once is not enough: a topic that is still being deleted "exists already", and another may go later.
                if monotonic() >= ask_at:
                    asked.update(missing)
                    await create_safely(kafka, [spec_of(settings, name) for name in missing])
                    ask_at = monotonic() + _ASK_AGAIN_SECONDS
                await asyncio.sleep(0.05)
    except (UnavailableError, RefusedError, TimeoutError) as error:
        where = f"Kafka at {settings.kafka.bootstrap_servers} ({str(error).rstrip('.') or 'no answer in time'})"
        if not asked:
            raise UnavailableError(f"cannot reach {where}") from None
        raise UnavailableError(
            f"cannot create the topics on {where}; create them as docs/architecture.md lists them"
        ) from None


def spec_of(settings: Settings, name: str) -> TopicSpec:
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
    as_text = {key: str(value) for key, value in config.items()}
    return TopicSpec(full_name(settings, name), kafka.partitions, kafka.replication_factor or -1, as_text)
