"""The topics: their names, records, retention and size limits."""

import asyncio
import logging
from collections.abc import Callable
from operator import attrgetter
from time import monotonic
from typing import NamedTuple

from feedsieve.config import Settings, SettingsError
from feedsieve.config.toml_files import unknown_key
from feedsieve.schemas.catalog import Kind, is_from_producers
from feedsieve.schemas.model.limits import RECORD_OVERHEAD_BYTES, inner_message_bytes
from feedsieve.streams.errors import UnavailableError
from feedsieve.streams.kafka.interface import RefusedError, TopicSpec, Writer
from feedsieve.streams.kafka.replicas import create_safely
from feedsieve.streams.tables.declared import TABLE_TOPICS

log = logging.getLogger("feedsieve.kafka")


class Topic(NamedTuple):
    kind: Kind
    hours: Callable[[Settings], float] | None  # how long Kafka keeps a record, if not for ever
    from_producers: bool = False
    is_compacted: bool = False
    holds_block_lists: bool = False


def _of_requests(kind: Kind, from_producers: bool = False) -> Topic:
    return Topic(kind, attrgetter("kafka.retention_hours.requests"), from_producers, holds_block_lists=True)


TOPICS = {
    "candidates": _of_requests("request", from_producers=True),
    "scoring": _of_requests("request"),
    "scored": _of_requests("scored"),
    "visible": _of_requests("visible"),
    "feeds": Topic("feed", attrgetter("kafka.retention_hours.feeds")),
    "decisions": Topic("decision", attrgetter("kafka.retention_hours.decisions")),
    **{
        name: Topic(one.kind, one.hours, is_from_producers(one.kind), bool(one.mirror), one.holds_block_lists)
        for name, one in TABLE_TOPICS.items()
    },
    "dead-letters": Topic("dead_letter", attrgetter("kafka.retention_hours.dead_letters")),
}

_DAY_MS = 86_400_000
_ASK_AGAIN_SECONDS = 0.5


def full_name(settings: Settings, topic: str) -> str:
    return settings.kafka.topics.get(topic) or default_name(settings, topic)


def default_name(settings: Settings, topic: str) -> str:
    return settings.kafka.topic_prefix + topic


def is_renamed(settings: Settings, topic: str) -> bool:
    return full_name(settings, topic) != default_name(settings, topic)


def short_name(settings: Settings, name: str) -> str | None:
    """Finds the topic that has this full name, or else the one that had it before it was renamed."""
    return next((one for of in (full_name, default_name) for one in TOPICS if of(settings, one) == name), None)


def group_name(settings: Settings, stage: str) -> str:
    return settings.kafka.topic_prefix + stage


def check_topic_names(settings: Settings) -> None:
    for topic in settings.kafka.topics:
        if topic not in TOPICS:
            raise SettingsError(f"kafka.topics: {unknown_key(topic, TOPICS, 'topic')}")
    owners: dict[str, str] = {}
    for topic in TOPICS:
        name = full_name(settings, topic)
        if (other := owners.setdefault(name.replace(".", "_"), topic)) != topic:
            why = "" if full_name(settings, other) == name else ", since Kafka takes a dot and an underscore as alike"
            raise SettingsError(f"kafka.topics: {other} and {topic} have the same name{why}; each needs its own")


def topics_in_use(settings: Settings) -> list[str]:
    unused = {name for name, topic in TABLE_TOPICS.items() if not topic.is_on(settings)}
    if not settings.decisions.enabled:
        unused.add("decisions")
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
            f"cannot create the topics on {where}; {', '.join(names[name] for name in missing)} "
            f"{'is' if len(missing) == 1 else 'are'} missing or hidden from this user, "
            "and `feedsieve provision` prints what an administrator must make"
        ) from None


def spec_of(settings: Settings, name: str) -> TopicSpec:
    topic, kafka = TOPICS[name], settings.kafka
    size = settings.limits.message_bytes if topic.from_producers else inner_message_bytes(settings.limits)
    config: dict[str, object] = {
        "max.message.bytes": size + RECORD_OVERHEAD_BYTES * (2 if name == "dead-letters" else 1)
    }
    if topic.is_compacted:
        config |= {"cleanup.policy": "compact", "max.compaction.lag.ms": 7 * _DAY_MS, "segment.ms": _DAY_MS}
    if topic.hours:
        retention_ms = round(topic.hours(settings) * 3_600_000)
        if topic.is_compacted:  # a table that is rebuilt needs its tombstones for as long as its rows
            config |= {"cleanup.policy": "compact,delete", "delete.retention.ms": retention_ms}
        # Kafka deletes whole segments, so they must roll for the retention to hold on a quiet topic.
        config |= {"retention.ms": retention_ms, "segment.ms": max(retention_ms // 4, 60_000)}
    if topic.from_producers and kafka.compression == "none":
        # The broker then measures a batch after unpacking it, and refuses a compression bomb.
        config["compression.type"] = "uncompressed"
    as_text = {key: str(value) for key, value in config.items()}
    return TopicSpec(full_name(settings, name), kafka.partitions, kafka.replication_factor or -1, as_text)
