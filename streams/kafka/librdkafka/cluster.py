"""The Cluster of interface.py."""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Mapping, Sequence
from functools import partial
from typing import Any

from confluent_kafka import IsolationLevel, KafkaError, KafkaException, TopicCollection, TopicPartition
from confluent_kafka.admin import ConfigResource, NewTopic, OffsetSpec

from feedsieve.config import Settings, SettingsError
from feedsieve.streams.errors import UnavailableError
from feedsieve.streams.kafka.connection import client_options, unreachable
from feedsieve.streams.kafka.interface import Commit, Member, Outgoing, RefusedError, Sent, TopicSpec, TopicState
from feedsieve.streams.kafka.librdkafka.admin import Admin
from feedsieve.streams.kafka.librdkafka.group_commits import GroupCommits
from feedsieve.streams.kafka.librdkafka.mixed_groups import follow_older_members
from feedsieve.streams.kafka.librdkafka.options import admin_options, consumer_options, producer_options
from feedsieve.streams.kafka.librdkafka.producer import Producer
from feedsieve.streams.kafka.librdkafka.property_check import check_properties
from feedsieve.streams.kafka.librdkafka.subscription import Subscription
from feedsieve.streams.kafka.tokens import check_provider

_ASK_SECONDS = 4
_CREATE_SECONDS = 25
_ABSENT = (KafkaError.UNKNOWN_TOPIC_OR_PART, KafkaError.TOPIC_AUTHORIZATION_FAILED)


class LibrdkafkaCluster:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._admin = Admin(admin_options(settings))
        self._producers: dict[bool, Producer] = {}
        self._groups: dict[str, GroupCommits] = {}

    def send(self, message: Outgoing, alone: bool) -> asyncio.Future[Sent]:
        if alone not in self._producers:
            self._producers[alone] = Producer(producer_options(self._settings, alone))
        return self._producers[alone].send(message)

    @contextlib.asynccontextmanager
    async def subscribe(self, group: str, topic: str, member: Member) -> AsyncIterator[Subscription]:
        async with contextlib.AsyncExitStack() as stack:
            subscription = Subscription(options := consumer_options(self._settings, group), topic, member)
            stack.push_async_callback(subscription.close)
            following = follow_older_members(subscription, options, partial(self._client_ids, group))
            stack.callback(asyncio.create_task(following).cancel)
            yield subscription

    async def partitions(self, topics: Sequence[str]) -> dict[str, list[int]]:
        return {name: state.partitions for name, state in (await self.describe(topics)).items()}

    async def describe(self, topics: Sequence[str]) -> dict[str, TopicState]:
        asked = self._admin.client.describe_topics(TopicCollection(list(topics)), request_timeout=_ASK_SECONDS)
        return {name: _state_of(found) for name, found in (await self._admin.answers(asked, _ABSENT)).items()}

    async def rights(self, topics: Sequence[str]) -> dict[str, set[str]]:
        asked = self._admin.client.describe_topics(
            TopicCollection(list(topics)), include_authorized_operations=True, request_timeout=_ASK_SECONDS
        )
        found = await self._admin.answers(asked, _ABSENT)
        hidden = [name for name in asked.keys() - found if _code_of(asked[name]) != KafkaError.UNKNOWN_TOPIC_OR_PART]
        told = {name: one.authorized_operations for name, one in found.items() if one.authorized_operations}
        return {name: {right.name.title() for right in told.get(name, ())} for name in (*told, *hidden)}

    async def create(self, topics: Sequence[TopicSpec]) -> None:
        new = [NewTopic(one.name, one.partitions, one.replicas, config=one.config) for one in topics]
        await self._admin.answers(
            self._admin.client.create_topics(new, request_timeout=_CREATE_SECONDS), [KafkaError.TOPIC_ALREADY_EXISTS]
        )

    async def broker_defaults(self) -> dict[str, str]:
        with contextlib.suppress(UnavailableError):
            broker, *_ = (
                await self._admin.answer(self._admin.client.describe_cluster(request_timeout=_ASK_SECONDS))
            ).nodes
            asked = self._admin.client.describe_configs(
                [ConfigResource("broker", str(broker.id))], request_timeout=_ASK_SECONDS
            )
            for entries in (await self._admin.answers(asked)).values():
                return _values_of(entries)
        return {}

    async def broker_count(self, seconds: float = _ASK_SECONDS) -> int:
        return len((await self._admin.answer(self._admin.client.describe_cluster(request_timeout=seconds))).nodes)

    async def config(self, topic: str) -> dict[str, str]:
        asked = self._admin.client.describe_configs([ConfigResource("topic", topic)], request_timeout=_ASK_SECONDS)
        for entries in (await self._admin.answers(asked, [KafkaError.TOPIC_AUTHORIZATION_FAILED])).values():
            return _values_of(entries)
        raise RefusedError("this user may not DescribeConfigs")

    async def ends(self, partitions: Mapping[str, Sequence[int]]) -> dict[str, dict[int, int]]:
        return await self._offsets(partitions, OffsetSpec.latest())

    async def starts(self, topic: str, partitions: Sequence[int]) -> dict[int, int]:
        return (await self._offsets({topic: partitions}, OffsetSpec.earliest()))[topic]

    async def offset_at(self, topic: str, partition: int, time_ms: int) -> int:
        # The end is asked for first, so that a record which comes in between is not passed over.
        end = (await self.ends({topic: [partition]}))[topic][partition]
        found = (await self._offsets({topic: [partition]}, OffsetSpec.for_timestamp(time_ms)))[topic][partition]
        return found if found >= 0 else end

    async def _offsets(self, partitions: Mapping[str, Sequence[int]], which: Any) -> dict[str, dict[int, int]]:
        offsets: dict[str, dict[int, int]] = {topic: {} for topic in partitions}
        if wanted := {TopicPartition(topic, n): which for topic, of in partitions.items() for n in of}:
            level = IsolationLevel.READ_UNCOMMITTED
            asked = self._admin.client.list_offsets(wanted, isolation_level=level, request_timeout=_ASK_SECONDS)
            for one, found in (await self._admin.answers(asked)).items():
                offsets[one.topic][one.partition] = found.offset
        return offsets

    async def commits(self, group: str, topic: str, partitions: Sequence[int]) -> dict[int, Commit]:
        if group not in self._groups:
            self._groups[group] = GroupCommits(admin_options(self._settings), group)
        return await self._groups[group].read(topic, partitions, _ASK_SECONDS)

    async def _client_ids(self, group: str) -> set[str]:
        found = await self._admin.answer(
            self._admin.client.describe_consumer_groups([group], request_timeout=_ASK_SECONDS)[group]
        )
        return {member.client_id for member in found.members}

    async def close(self) -> None:
        await asyncio.gather(*(producer.close() for producer in self._producers.values()))


def check_connection_settings(settings: Settings) -> None:
    """It connects to nothing, and asks for no token."""
    client_options(settings)  # refuses bad certificate files in the client's words, and imports the token provider
    check_properties(settings)


@contextlib.asynccontextmanager
async def open_cluster(settings: Settings) -> AsyncIterator[LibrdkafkaCluster]:
    check_connection_settings(settings)
    await check_provider(settings)
    try:
        cluster = LibrdkafkaCluster(settings)
    except KafkaException as error:
        raise SettingsError(f"kafka: {error.args[0].str()}") from None
    async with contextlib.AsyncExitStack() as stack:
        stack.push_async_callback(cluster.close)
        try:
            await cluster.broker_count(settings.kafka.timeout_seconds)
        except UnavailableError:
            raise await unreachable(settings) from None
        yield cluster


def _code_of(failed: Any) -> int:
    return int(failed.exception().args[0].code())


def _values_of(entries: Mapping[str, Any]) -> dict[str, str]:
    return {name: entry.value for name, entry in entries.items() if entry.value is not None}


def _state_of(found: Any) -> TopicState:
    halves = (found.topic_id.get_most_significant_bits(), found.topic_id.get_least_significant_bits())
    return TopicState(
        b"".join(half.to_bytes(8, signed=True) for half in halves),
        sorted(partition.id for partition in found.partitions),
        min((len(partition.replicas) for partition in found.partitions), default=0),
    )
