"""What an administrator must make for users who may make nothing: topics, ACLs and schemas."""

from collections.abc import Iterable, Iterator
from typing import Literal, NamedTuple

from feedsieve.config import Settings, SettingsError
from feedsieve.config.toml_files import unknown_key
from feedsieve.streams.agents.stage_list import choose_stages, input_of
from feedsieve.streams.kafka.interface import TopicSpec
from feedsieve.streams.kafka.replicas import with_safe_minimum
from feedsieve.streams.kafka.topic_checks import protects_viewers
from feedsieve.streams.kafka.topics import TOPICS, full_name, group_name, spec_of, topics_in_use
from feedsieve.streams.pipeline.messages import SCORER


class Grant(NamedTuple):
    """The principal may do each of the operations on each of the topics or groups, which go by their whole names."""

    principal: str
    operations: tuple[str, ...]
    resource: Literal["topic", "group"]
    names: list[str]


def topics_to_create(settings: Settings) -> list[TopicSpec]:
    return [with_safe_minimum(spec_of(settings, topic)) for topic in topics_in_use(settings)]


def worker_grants(settings: Settings, principal: str) -> Iterator[Grant]:
    """A worker also writes to the topics that it reads: repairs, erasures, and what comes over HTTP."""
    topics = topics_in_use(settings)
    yield _on_topics(settings, principal, topics, "Read", "Write")
    # The script changes no topic that exists, so only the worker's check can find one that deletes rows.
    if checked := [topic for topic in topics if protects_viewers(settings, topic)]:
        yield _on_topics(settings, principal, checked, "DescribeConfigs")
    stages = [stage for stage in choose_stages(settings, ()) if input_of(stage) in topics]
    yield Grant(principal, ("Read",), "group", [group_name(settings, stage) for stage in stages])


def producer_grants(settings: Settings, principal: str, topic: str) -> Iterator[Grant]:
    """The Python client looks for every topic when it opens."""
    topics = topics_in_use(settings)
    if topic not in (open_to_producers := [one for one in topics if TOPICS[one].from_producers]):
        raise SettingsError(f"--producer: {unknown_key(topic, open_to_producers, 'topic')}")
    yield _on_topics(settings, principal, topics, "Describe")
    yield _on_topics(settings, principal, [topic], "Write")


def client_grants(settings: Settings, principal: str) -> Iterator[Grant]:
    yield from producer_grants(settings, principal, "candidates")
    yield _on_topics(settings, principal, ["feeds", "dead-letters"], "Read")


def scorer_grants(settings: Settings, principal: str) -> Iterator[Grant]:
    if settings.scorer != "external":
        raise SettingsError('--scorer: these settings have no outside scorer; set scorer = "external"')
    yield _on_topics(settings, principal, ["scoring", *["posts"] * settings.posts.enabled], "Read")
    yield _on_topics(settings, principal, ["scored"], "Write")
    yield Grant(principal, ("Read",), "group", [group_name(settings, SCORER)])


def _on_topics(settings: Settings, principal: str, topics: Iterable[str], *operations: str) -> Grant:
    return Grant(principal, operations, "topic", [full_name(settings, topic) for topic in topics])
