"""Says what to change in topics that someone else made, and refuses those that would lose safety data."""

import logging
from collections.abc import Iterator, Mapping

from feedsieve.config import Settings, SettingsError
from feedsieve.streams.kafka.interface import Cluster, RefusedError
from feedsieve.streams.kafka.replicas import replica_advice
from feedsieve.streams.kafka.topics import TOPICS, default_name, full_name, spec_of, topics_in_use
from feedsieve.streams.tables.declared import MIRRORS

log = logging.getLogger("feedsieve.kafka")


async def check_topics(kafka: Cluster, settings: Settings) -> None:
    names = {full_name(settings, topic): topic for topic in topics_in_use(settings)}
    replicas = {name: state.replicas for name, state in (await kafka.describe(list(names))).items()}
    if (brokers := await kafka.broker_count()) > 1 and (lone := [name for name in replicas if replicas[name] == 1]):
        log.warning(
            "one broker's loss would lose data: %s have one replica, on a cluster of %d; add replicas",
            *(", ".join(lone), brokers),
        )

    left = {default_name(settings, topic): name for name, topic in names.items()}
    if unread := [one for one in left if one not in names]:
        for name in await kafka.partitions(unread):
            log.warning("%s exists, but kafka.topics puts %s in its place; move its producers over", name, left[name])

    unchecked, refusals = [], []
    for name, topic in names.items():
        try:
            config = await kafka.config(name)
        except RefusedError:
            unchecked.append(name)
            continue
        if protects_viewers(settings, topic) and (changes := _changes_to_keep_rows(settings, topic, config)):
            has, wanted = (", ".join(f"{key}={of[key]}" for key in changes) for of in (config, changes))
            refusals.append(f"{name} has {has}, so Kafka would delete rows that protect viewers; set {wanted}")
        for advice in (*_advice(settings, topic, config), *replica_advice(replicas.get(name, 1), config)):
            log.warning("%s %s", name, advice)
    if unchecked:
        log.info("cannot check the settings of %s without DescribeConfigs on them", ", ".join(unchecked))
    if refusals:
        raise SettingsError(". ".join(refusals))


def protects_viewers(settings: Settings, topic: str) -> bool:
    return topic in MIRRORS and MIRRORS[topic].is_read(settings)


def _changes_to_keep_rows(settings: Settings, topic: str, config: Mapping[str, str]) -> dict[str, object]:
    """A table that is rebuilt needs each row, and each deletion, for as long as Redis would have kept it."""
    if not TOPICS[topic].hours:
        return {"cleanup.policy": "compact"} if _deletes_rows(topic, config) else {}
    keep_ms, policy = int(spec_of(settings, topic).config["retention.ms"]), config.get("cleanup.policy", "")
    changes: dict[str, object] = {}
    if "delete" in policy and 0 <= int(config.get("retention.ms", -1)) < keep_ms:
        changes["retention.ms"] = keep_ms
    if "delete" in policy and int(config.get("retention.bytes", -1)) >= 0:
        changes["retention.bytes"] = -1
    if "compact" in policy and int(config.get("delete.retention.ms", keep_ms)) < keep_ms:
        changes["delete.retention.ms"] = keep_ms
    return changes


def _deletes_rows(topic: str, config: Mapping[str, str]) -> bool:
    has_limit = any(int(config.get(name, -1)) >= 0 for name in ("retention.ms", "retention.bytes"))
    return not TOPICS[topic].hours and "delete" in config.get("cleanup.policy", "") and has_limit


def _advice(settings: Settings, topic: str, config: Mapping[str, str]) -> Iterator[str]:
    wanted = int(spec_of(settings, topic).config["max.message.bytes"])
    if (size := int(config.get("max.message.bytes", wanted))) < wanted:
        yield f"refuses messages over {size:,} bytes, which [limits] allows; set max.message.bytes={wanted}"
    policy = config.get("cleanup.policy")
    if TOPICS[topic].hours:
        if policy and "compact" in policy and not TOPICS[topic].is_compacted:
            yield "is compacted, which drops unread messages that share a key; set cleanup.policy=delete"
        elif policy == "compact":
            yield "keeps its rows for ever, long after they have expired; set cleanup.policy=compact,delete"
    elif policy not in (None, "compact") and not (_deletes_rows(topic, config) and protects_viewers(settings, topic)):
        yield f"has cleanup.policy={policy}; set cleanup.policy=compact"
