"""What a table says of itself. Its stage, topic, routes, freshness, copying, erasure and export follow from that."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from feedsieve.config import Settings
from feedsieve.filters.engine.queries import Query
from feedsieve.schemas import Id
from feedsieve.schemas.catalog import Kind
from feedsieve.streams.redis.buckets import Family
from feedsieve.streams.tables.common.mirroring import MirrorWriter
from feedsieve.streams.tables.common.placement import Placement
from feedsieve.streams.tables.common.reading import Holding, Listing
from feedsieve.streams.tables.common.stores import MemoryStore, RedisStore


def always(_: Settings) -> bool:
    return True


class Route(NamedTuple):
    """POST takes records at /v1/TOPIC. GET, PUT and DELETE are about one row, at /v1/TOPIC/{id}.

    A GET with a `listing` is at /v1/TOPIC instead, and one that `exports` a person at /v1/TOPIC/{id}/export.
    """

    method: Literal["POST", "GET", "PUT", "DELETE"]
    operation_id: str
    summary: str
    # What the OpenAPI document says of the answers to a GET.
    found: str = "The row."
    missing: str = "There is none."
    listing: Listing | None = None
    exports: bool = False

    @property
    def path(self) -> str:
        """What follows /v1/TOPIC."""
        return "/{id}/export" if self.exports else "" if self.listing or self.method == "POST" else "/{id}"


@dataclass(frozen=True, kw_only=True)
class Mirror:
    """The table holds its topic's offsets beside its rows, so it is rebuilt from there and knows how fresh it is."""

    writer: type[MirrorWriter[Any]]
    family: Family  # the buckets that its rows are in
    query: type[Query[Any]]  # a worker watches the table's freshness if one of its hydrators `reads` this
    is_read: Callable[[Settings], bool] = always  # if not, no worker waits for the table or insists on its topic
    erases_viewers: bool = False  # a tombstone erases its viewer from every table


@dataclass(frozen=True, kw_only=True)
class TableTopic:
    """The topic that a table is written from, by a stage of the same name."""

    name: str
    kind: Kind
    key_of_record: Callable[[Any], bytes] | None = None  # for POST
    key_of_id: Callable[[Id], bytes] | None = None  # for PUT and DELETE
    routes: tuple[Route, ...] = ()
    is_on: Callable[[Settings], bool] = always  # by NAME.enabled; if not, there is no topic and no stage
    hours: Callable[[Settings], float] | None = None  # how long Kafka keeps a record, if not for ever
    mirror: Mirror | None = None  # with one the topic is compacted, and with none its records go to RedisStore.store
    is_batched: bool = False  # RedisStore.store takes many records at a time
    holds_block_lists: bool = False  # so the replay of an old record may undo a newer block


@dataclass(frozen=True, kw_only=True)
class Table:
    in_redis: type[RedisStore]
    in_memory: type[MemoryStore] | None  # None if no stage reads it
    # For each kind of Redis key, which is its name up to the first colon, the bucket that such a key belongs in.
    keys: Mapping[str, Placement]
    topic: TableTopic | None = None
    holdings: tuple[Holding, ...] = ()  # what an export and `inspect` show; all that an erasure removes must be here
    adds_to: str = ""  # a topic whose listing also gets rows from this table's `listed`
