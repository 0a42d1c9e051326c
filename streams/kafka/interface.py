"""All that we ask of Kafka. The client needs a Writer, which aiokafka gives; a worker a Cluster, from librdkafka.

Topics and groups go by their full names here. Any call may raise UnavailableError, and may then be made again.
tests/contract/ holds librdkafka and the tests' fake Kafka to these contracts.
"""

from collections.abc import Awaitable, Collection, Mapping, Sequence
from contextlib import AbstractAsyncContextManager
from typing import NamedTuple, Protocol

from feedsieve.streams.kafka.headers import Headers


class RefusedError(Exception):
    """Kafka has refused a call, and making the same call again cannot help."""


class ForbiddenError(RefusedError):
    """An ACL is missing, so the fault is not the message's."""


class Outgoing(NamedTuple):
    topic: str
    key: bytes
    value: bytes | None
    headers: Headers
    timestamp_ms: int | None
    partition: int | None = None  # by its key, unless given


class Sent(NamedTuple):
    partition: int
    offset: int
    timestamp_ms: int


class TopicSpec(NamedTuple):
    name: str
    partitions: int
    replicas: int  # -1 for the broker's default
    config: dict[str, str]


class Writer(Protocol):
    def send(self, message: Outgoing, alone: bool) -> Awaitable[Sent]:
        """The send is done once all in-sync replicas have the message. A partition keeps the order of its sends.

        A key goes to the partition that Java's client would choose. A message that the topic will not take raises
        RefusedError, and so may the rest of its batch. With `alone`, the message shares its batch with no other.
        """

    async def partitions(self, topics: Sequence[str]) -> dict[str, list[int]]:
        """Gives the partitions of the topics that exist. Asking never makes the broker create a topic."""

    async def create(self, topics: Sequence[TopicSpec]) -> None:
        """A topic that exists is left as it is. Replicas or settings that are not allowed raise RefusedError."""

    async def broker_defaults(self) -> dict[str, str]:
        """Gives one broker's settings, or none if the broker does not tell them, as without the permission."""


class Record(NamedTuple):
    offset: int
    timestamp_ms: int  # as it came: see timing.usable_time
    key: bytes | None
    value: bytes | None
    headers: Sequence[tuple[str, bytes | None]] = ()
    damage: str | None = None  # why it could not be read


class Run(NamedTuple):
    """A run is a partition from `start` up to `end`. It starts where the last one ended, or where it was sought.

    Offsets with no record were compacted away, aborted, transaction markers, or `deleted` before they were read.
    If the log was cut back to below `start`, reading goes back to its beginning, and `end` may be below `start`.
    When reading first reaches a partition's end, a run says so with `is_last`, also if it has no record.
    """

    partition: int
    start: int
    end: int
    records: list[Record]
    deleted: int = 0
    is_last: bool = False  # nothing more could be read just then


class Commit(NamedTuple):
    offset: int
    note: str = ""


class Member(Protocol):
    """A member owns a subscription. Both calls may commit, and their partitions are not fetched while they last."""

    async def on_assigned(self, commits: Mapping[int, Commit | None]) -> None:
        """The member gets these partitions, each with its last commit, beside those that it has. There may be none."""

    async def on_revoked(self, partitions: Collection[int]) -> None:
        """The member keeps its other partitions. These get their next owner only when the call has returned."""


class Subscription(Protocol):
    """A subscription reads each partition from its commit, or else its beginning, and only committed transactions."""

    @property
    def is_group_forbidden(self) -> bool:
        """Kafka has turned the member away from its group for lack of an ACL. The member keeps trying to join."""

    async def fetch(self) -> list[Run]:
        """Waits until there is at least one run. A fetch that is cancelled loses nothing.

        Nothing that was read of a partition before it was revoked or sought comes afterwards.
        """

    async def commit(self, commits: Mapping[int, Commit]) -> None:
        """Commits are stored in the order of their calls, also where an offset goes back.

        A partition that has moved to another member is left out, and if all have, UnavailableError is raised.
        """

    async def seek(self, partition: int, offset: int) -> None:
        """The partition's next run starts at that offset."""


class TopicState(NamedTuple):
    id: bytes  # 16 bytes, which change when the topic is made anew
    partitions: list[int]
    replicas: int


class Cluster(Writer, Protocol):
    def subscribe(self, group: str, topic: str, member: Member) -> AbstractAsyncContextManager[Subscription]:
        """The member is in the group until the block is left. Leaving commits nothing, and calls no `on_revoked`."""

    async def describe(self, topics: Sequence[str]) -> dict[str, TopicState]:
        """Gives the state of the topics that exist."""

    async def rights(self, topics: Sequence[str]) -> dict[str, set[str]]:
        """Gives what we may do, such as "Read" and "Write". A topic is left out if the broker does not say."""

    async def broker_count(self) -> int:
        """Counts the brokers that are up."""

    async def config(self, topic: str) -> dict[str, str]:
        """Gives the topic's settings, with the broker's defaults. Without the permission it raises RefusedError."""

    async def ends(self, partitions: Mapping[str, Sequence[int]]) -> dict[str, dict[int, int]]:
        """Gives the high watermarks, so what waits behind an open transaction counts."""

    async def starts(self, topic: str, partitions: Sequence[int]) -> dict[int, int]:
        """Gives the oldest offsets that Kafka still has."""

    async def offset_at(self, topic: str, partition: int, time_ms: int) -> int:
        """Gives the offset of the first record with that time or a later one, or else the partition's end."""

    async def commits(self, group: str, topic: str, partitions: Sequence[int]) -> dict[int, Commit]:
        """Gives the group's last commits, without joining it. A partition that has none is left out."""
