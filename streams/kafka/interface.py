"""All that we ask of Kafka. The client needs a Writer, which aiokafka gives; a worker a Cluster, from librdkafka.

Topics and groups go by their full names here. Any call may raise UnavailableError.
"""

from collections.abc import Awaitable, Collection, Mapping, Sequence
from contextlib import AbstractAsyncContextManager
from typing import NamedTuple, Protocol

from feedsieve.streams.kafka.headers import Headers


class RefusedError(Exception):
    """Asking the same again cannot help."""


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
        """Done once all in-sync replicas have it. With `alone`, it shares its batch with no other."""

    async def partitions(self, topics: Sequence[str]) -> dict[str, list[int]]:
        """Of those that exist. Asking never makes the broker create one."""

    async def create(self, topics: Sequence[TopicSpec]) -> None:
        """One that exists already is no error. Raises RefusedError for replicas or settings that are not allowed."""

    async def broker_defaults(self) -> dict[str, str]:
        """One broker's settings. Empty if it does not tell them, as without the permission."""


class Record(NamedTuple):
    offset: int
    timestamp_ms: int  # as it came: see timing.usable_time
    key: bytes | None
    value: bytes | None
    headers: Sequence[tuple[str, bytes | None]] = ()
    damage: str | None = None  # why it could not be read


class Run(NamedTuple):
    """A partition from `start` up to `end`. Each run starts where the last one ended, or where it was sought.

    Offsets with no record were compacted away, aborted, transaction markers, or `deleted` before they were read.
    `end` is below `start` if the log was cut back.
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
    """A subscription's owner. Nothing is fetched during these calls, and both may commit."""

    async def on_assigned(self, commits: Mapping[int, Commit | None]) -> None:
        """These come on top of those that it has. There may be none."""

    async def on_revoked(self, partitions: Collection[int]) -> None:
        """It keeps the others."""


class Subscription(Protocol):
    """Reads only committed transactions, from each partition's commit or else its beginning."""

    @property
    def is_group_forbidden(self) -> bool:
        """Kafka has turned it away for lack of an ACL. It keeps trying to join."""

    async def fetch(self) -> list[Run]:
        """Waits for news. Nothing that was read of a partition before it was revoked or sought comes afterwards."""

    async def commit(self, commits: Mapping[int, Commit]) -> None: ...

    async def seek(self, partition: int, offset: int) -> None: ...


class TopicState(NamedTuple):
    id: bytes  # 16 bytes, which change when the topic is made anew
    partitions: list[int]
    replicas: int


class Cluster(Writer, Protocol):
    def subscribe(self, group: str, topic: str, member: Member) -> AbstractAsyncContextManager[Subscription]: ...

    async def describe(self, topics: Sequence[str]) -> dict[str, TopicState]:
        """Of those that exist."""

    async def rights(self, topics: Sequence[str]) -> dict[str, set[str]]:
        """What we may do, such as "Read" and "Write". A topic is left out if the broker does not say."""

    async def broker_count(self) -> int: ...

    async def config(self, topic: str) -> dict[str, str]:
        """Raises RefusedError without the permission."""

    async def ends(self, partitions: Mapping[str, Sequence[int]]) -> dict[str, dict[int, int]]:
        """High watermarks, so what waits behind an open transaction counts."""

    async def starts(self, topic: str, partitions: Sequence[int]) -> dict[int, int]:
        """The oldest offsets that Kafka still has."""

    async def commits(self, group: str, topic: str, partitions: Sequence[int]) -> dict[int, Commit]: ...
