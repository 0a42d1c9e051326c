"""What the writer of a mirrored table is given, and what it must do. It sees nothing else of Kafka."""

from abc import ABC, abstractmethod
from collections.abc import Awaitable, Callable, Sequence
from typing import Any, Generic, NamedTuple, Protocol, TypeVar

from feedsieve.schemas import Id
from feedsieve.streams.redis.buckets import Bucket
from feedsieve.streams.tables.common.offsets import Changes
from feedsieve.streams.tables.common.stamps import Origin, Stamp

Update = TypeVar("Update")


class Sending(NamedTuple):
    """How a record is sent to a table's topic, where the defaults will not do."""

    timestamp_ms: int | None = None
    partition: int | None = None
    erased_at_ms: int | None = None
    repairs: Stamp | None = None


class MirrorRecord(Protocol):
    origin: Origin
    offset: int  # its own, which for a repair is not that of its origin
    key: bytes | None
    is_tombstone: bool
    is_new: bool  # else it has been handled before, and is read again for its row
    is_noted: bool  # else it was handled by a release that noted no erasures

    def decoded(self) -> Any: ...

    def erased_at_ms(self) -> int | None:
        """The time of the erasure that sent this tombstone, if one did."""

    def is_for(self, bucket: Bucket) -> bool:
        """False if that bucket has had the record, or cannot take it now. Nothing of it may then be touched."""

    async def write_again(self, key: bytes, record: Any, sending: Sending) -> None:
        """Sends a record, or None for a tombstone, because of this one."""

    async def write_repair(self, key: bytes, record: Any, sent_at_ms: int) -> None:
        """The same, for a record that takes effect in this one's place."""

    async def give_up_on_row(self) -> None:
        """Makes it a dead letter, since its row in Redis is unreadable."""


class OwnTopic(Protocol):
    async def partitions(self) -> list[int]:
        """The list is empty if the topic does not exist."""

    async def send(self, key: bytes, record: Any, sending: Sending) -> None:
        """Raises UnavailableError also if Kafka refuses it."""


# Takes the viewer, where their tombstone is, and whether the erasure is to be carried out or only noted.
Erase = Callable[[Id, Origin, bool], Awaitable[None]]


class MirrorWriter(ABC, Generic[Update]):
    def __init__(self, table: Any, topic: OwnTopic, erase: Erase) -> None:
        self.table = table
        self.topic = topic
        self.erase = erase

    @abstractmethod
    def update_in(self, record: MirrorRecord) -> Update:
        """What one record asks for. If this raises, the record becomes a dead letter."""

    @abstractmethod
    async def changes_for(self, records: Sequence[tuple[MirrorRecord, Update | None]]) -> Changes:
        """The writes for a batch, in which a dead letter has no update. A batch may be tried many times."""

    async def finish_erasures(self) -> None:
        """Runs beside the stages, for a table whose `erase` only begins the work."""

    async def until_erased(self, user_id: Id) -> None:
        """Returns once that work is done for one viewer."""
