"""Reads what the tables hold on one viewer, post or author, and notes which of them cannot be vouched for."""

import asyncio
import contextlib
import struct
from collections.abc import AsyncIterator, Awaitable, Callable
from time import monotonic
from typing import Literal, NamedTuple, TypedDict

import msgspec

from feedsieve.config import Settings
from feedsieve.filters.engine.queries import Staleness
from feedsieve.schemas import BadInputError, Id
from feedsieve.schemas.model.ids import id_in_key
from feedsieve.schemas.model.records import Record
from feedsieve.streams.redis.buckets import Bucket
from feedsieve.streams.tables.common.declaration import Mirror
from feedsieve.streams.tables.common.freshness import Doubt
from feedsieve.streams.tables.common.offsets import offsets_key
from feedsieve.streams.tables.common.reading import ROWS_PER_PART, START, Asked, Holding, Subject, UnreadableRowError
from feedsieve.streams.tables.common.stores import RedisStore
from feedsieve.streams.tables.declared import LISTINGS, TABLES
from feedsieve.streams.tables.list_cursors import cursor_at, place_of
from feedsieve.streams.tables.redis_tables import RedisTables

State = Literal["behind", "unknown", "off", "unreadable", "lacks_rows"]

# A page ends after so many parts, however few of their rows were of the kind that was asked for.
_PARTS_PER_PAGE = 200
_WAIT_SECONDS = 0.05


class Stale(TypedDict):
    table: str
    state: State
    reason: str


class Page(NamedTuple):
    rows: list[Record]
    cursor: str | None


def holdings_of(*subjects: Subject) -> list[tuple[str, Holding]]:
    """Each comes with the name of its table."""
    every = [(name, holding) for name, table in TABLES.items() for holding in table.holdings]
    return [(name, holding) for subject in subjects for name, holding in every if holding.subject == subject]


def is_read(table: str, settings: Settings) -> bool:
    """Says whether feeds read the table, as far as its switches tell."""
    topic = TABLES[table].topic
    return not topic or (topic.is_on(settings) and (not topic.mirror or topic.mirror.is_read(settings)))


def tables_listed_by(topic: str, settings: Settings) -> list[str]:
    """Its own table if that is on, and then those in whose rows feeds find more of the same."""
    own = [name for name, table in TABLES.items() if (one := table.topic) and one.name == topic and one.is_on(settings)]
    return own + [name for name, table in TABLES.items() if table.adds_to == topic and is_read(name, settings)]


async def _no_pause() -> None:
    pass


class TableReader:
    """It serves one answer, and writes nothing. `stale` gathers what that answer must say of the tables."""

    def __init__(
        self,
        tables: RedisTables,
        settings: Settings,
        why_unwatched: str,
        pause: Callable[[], Awaitable[None]] = _no_pause,
        patience_seconds: float = 0,
    ) -> None:
        """Whoever has only begun to watch the topics needs patience: their last records may be a moment old."""
        self._patient_until = monotonic() + patience_seconds
        self.stale: list[Stale] = []
        self.tables = tables
        self._settings = settings
        self._why_unwatched = why_unwatched
        self._pause = pause

    async def held(self, table: str, holding: Holding, row_id: Id) -> AsyncIterator[list[Record]]:
        async with self._reading(table, row_id) as store:
            async for rows in holding.parts(store, row_id):
                yield rows
                await self._pause()

    async def page(self, topic: str, asked: Asked, cursor: str = "") -> Page:
        if not (tables := tables_listed_by(topic, self._settings)):
            raise BadInputError(f"{topic}.enabled is false, and feeds read {topic} from no other table")
        first, position = place_of(asked, cursor, tables) if cursor else (tables[0], START)
        rows, parts, following = list[Record](), 0, None
        for table in tables:
            # Each table is judged for every page, so that any one page says all that is in doubt.
            async with self._reading(table, asked.id) as store:
                at = position if table == first else START
                while not following and tables.index(table) >= tables.index(first):
                    if LISTINGS[topic].is_paged and (len(rows) >= ROWS_PER_PART or parts >= _PARTS_PER_PAGE):
                        following = cursor_at(asked, table, at)
                        break
                    part, parts = await store.listed(asked, at), parts + 1
                    wanted = (row for row in part.rows if asked.with_ended or row["status"] == "in_force")
                    rows += (row | {"source": table} for row in wanted)
                    await self._pause()
                    if part.following is None:
                        break
                    at = part.following
        return Page(rows, following)

    async def all_listed(self, topic: str, asked: Asked) -> AsyncIterator[Record]:
        cursor: str | None = ""
        while cursor is not None and tables_listed_by(topic, self._settings):
            rows, cursor = await self.page(topic, asked, cursor)
            for row in rows:
                yield row

    @contextlib.asynccontextmanager
    async def _reading(self, table: str, row_id: Id) -> AsyncIterator[RedisStore]:
        """The offsets are judged before the rows, which may be behind, and after them, since Redis may lose some."""
        while (stale := await self._judge(table, row_id)) and self._may_catch_up(stale):  # noqa: ASYNC110
            await asyncio.sleep(_WAIT_SECONDS)
        self._note(stale)
        try:
            yield getattr(self.tables, table)
        except UnreadableRowError as error:
            self._note(Stale(table=table, state="unreadable", reason=str(error)))
        except (msgspec.MsgspecError, struct.error, BadInputError, ValueError):
            self._note(Stale(table=table, state="unreadable", reason=f"a row of the {table} table is damaged"))
        self._note(await self._judge(table, row_id))

    def _may_catch_up(self, stale: Stale) -> bool:
        return stale["state"] in ("behind", "lacks_rows") and monotonic() < self._patient_until

    def _note(self, stale: Stale | None) -> None:
        if stale and stale not in self.stale:
            self.stale.append(stale)

    async def _judge(self, table: str, row_id: Id) -> Stale | None:
        if not ((topic := TABLES[table].topic) and topic.mirror):
            return None
        if freshness := self.tables.freshness.get(topic.name):
            await freshness.until_informed()
        bucket = self._bucket_of(topic.mirror, row_id)
        offsets = await self.tables.redis.one("GET", offsets_key(bucket, topic.name))
        if freshness:
            staleness = freshness.staleness(bucket, offsets)
            return Stale(table=table, state=_state_of(staleness), reason=staleness.reason) if staleness else None
        if not topic.is_on(self._settings):
            reason = f"{topic.name}.enabled is false, so the {table} table is not kept up with its topic"
            return Stale(table=table, state="off", reason=reason) if offsets else None
        reason = f"it is not known whether the {table} table is behind, since {self._why_unwatched}"
        never = "" if offsets else "; no worker has built it in this Redis"
        return Stale(table=table, state="unknown", reason=reason + never)

    def _bucket_of(self, mirror: Mirror, row_id: Id) -> Bucket:
        redis = self.tables.redis
        return (redis.viewer_bucket if mirror.family == "viewers" else redis.target_bucket)(id_in_key(row_id))


def _state_of(staleness: Staleness) -> State:
    return "unknown" if isinstance(staleness, Doubt) else "lacks_rows" if staleness.has_lost_rows else "behind"
