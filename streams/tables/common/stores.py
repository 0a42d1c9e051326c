"""The base classes of a table's two stores: the one in Redis, and its twin in memory."""

from collections.abc import AsyncIterator, Callable
from typing import Any, ClassVar, Protocol, TypeVar

from feedsieve.config import Settings
from feedsieve.filters.engine.queries import Query, Staleness
from feedsieve.schemas import Id, Request
from feedsieve.schemas.codec import Codec
from feedsieve.schemas.model.ids import id_in_key
from feedsieve.schemas.model.records import Record
from feedsieve.streams.errors import UnavailableError
from feedsieve.streams.redis.connection import Command, Redis
from feedsieve.streams.tables.common.freshness import Freshness
from feedsieve.streams.tables.common.offsets import offsets_key
from feedsieve.streams.tables.common.reading import START, Asked, Part, Position

Method = TypeVar("Method", bound=Callable[..., Any])


def answers(query: type[Query[Any]]) -> Callable[[Method], Method]:
    """Marks the method that answers one type of query. It takes the request and the query, and in Redis is async."""

    def mark(method: Method) -> Method:
        vars(method)["answered_query"] = query
        return method

    return mark


def answering_methods(*stores: object) -> dict[type, Callable[[Request, Any], Any]]:
    return {
        method.answered_query: getattr(store, name)
        for store in stores
        for name in dir(type(store))
        if hasattr(method := getattr(type(store), name), "answered_query")
    }


class TopicMessage(Protocol):
    value: bytes | None
    timestamp_ms: int
    sent_at_ms: int | None  # of the request that it is about, if a header says so


class RedisStore:
    # The query about a request's viewer that `read_command` and `reply` answer, in one round trip with the others.
    viewer_query: ClassVar[type[Query[Any]] | None] = None
    # Its rows say when they were sent, so an erasure may be carried out again and spares what came since.
    erases_by_time: ClassVar[bool] = False

    def __init__(self, redis: Redis, settings: Settings, codec: Codec) -> None:
        self.redis = redis
        self.settings = settings
        self.codec = codec
        self.freshness: Freshness | None = None

    def read_command(self, request: Request) -> Command:
        raise NotImplementedError

    def reply(self, request: Request, stored: Any) -> Any:
        """The reply to `viewer_query`, from what Redis answered to `read_command`."""
        raise NotImplementedError

    async def store(self, *messages: TopicMessage) -> None:
        """Stores records of a topic that the table does not mirror."""
        raise NotImplementedError

    async def document(self, row_id: Id) -> Record | None:
        """The answer to a GET route."""
        raise NotImplementedError

    async def listed(self, asked: Asked, position: Position) -> Part:
        """The next rows of a listing, with those that have ended. It must be quick, however many there are in all."""
        raise NotImplementedError

    async def every_part(self, asked: Asked) -> AsyncIterator[list[Record]]:
        position: Position | None = START
        while position is not None:
            rows, position = await self.listed(asked, position)
            yield rows

    async def erase(self, user_id: Id, erased_at_ms: int) -> None:
        """Removes what the table holds of a viewer. It must be quick, since the viewers table waits for it."""

    async def read_unless_lost(self, user_id: Id, *keys: str) -> list[bytes | None]:
        """Reads keys of a viewer's. It raises UnavailableError while their bucket of a mirrored table lacks rows."""
        if not self.freshness:
            return list((await self.redis.values(keys)).values())
        await self.freshness.until_informed()
        bucket = self.redis.viewer_bucket(id_in_key(user_id))
        offsets, *values = await self.redis.one("MGET", offsets_key(bucket, self.freshness.table), *keys)
        if (staleness := self.freshness.staleness(bucket, offsets)) and staleness.has_lost_rows:
            raise UnavailableError(staleness.reason)
        return list(values)

    def staleness_for(self, user_id: Id, offsets: bytes | None) -> Staleness | None:
        if not self.freshness:
            return None
        return self.freshness.staleness(self.redis.viewer_bucket(id_in_key(user_id)), offsets)


class MemoryStore:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings

    def apply(self, key: bytes, record: Any) -> None:
        """Takes a record of the table's topic."""
        raise NotImplementedError
