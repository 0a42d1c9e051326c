"""All the tables, on Redis."""

from collections.abc import Callable, Collection, Sequence
from functools import partial

from feedsieve.config import Settings
from feedsieve.filters.engine.queries import Claim, Labels, ScrollPage, Staleness, StoredLabels, ViewerPart
from feedsieve.schemas import Request
from feedsieve.schemas.codec import Codec
from feedsieve.schemas.columns.idsets import in_bitmaps
from feedsieve.schemas.model.ids import Id, id_in_key
from feedsieve.schemas.model.records import NO_IDS, Record
from feedsieve.streams.redis.connection import Command, Redis
from feedsieve.streams.tables.base import Tables, ViewerState
from feedsieve.streams.tables.erasures import erasure_keep_ms, erasure_key
from feedsieve.streams.tables.freshness import Freshness
from feedsieve.streams.tables.labels import LabelTable
from feedsieve.streams.tables.offsets import MirroredTable
from feedsieve.streams.tables.related import Related
from feedsieve.streams.tables.relations import RelationTable
from feedsieve.streams.tables.scripts import script
from feedsieve.streams.tables.scrolls import ScrollTable
from feedsieve.streams.tables.seen import SeenTable
from feedsieve.streams.tables.served import ServedTable
from feedsieve.streams.tables.stamps import Source, pack_stamp, unpack_stamp
from feedsieve.streams.tables.traces import TraceTable
from feedsieve.streams.tables.viewers import UNKNOWN, ViewerTable
from feedsieve.streams.timing import CLOCK_SKEW_MS, now_ms


class RedisTables(Tables):
    def __init__(self, redis: Redis, settings: Settings, codec: Codec, watched: Collection[MirroredTable] = ()) -> None:
        """Lookups in the `watched` tables say how fresh they are. Someone must keep their `freshness` informed."""
        self.redis = redis
        self.freshness = {table: Freshness(table, settings.tables.max_lag_seconds) for table in watched}
        self.seen = SeenTable(redis, settings)
        self.served = ServedTable(redis, settings)
        self.scrolls = ScrollTable(redis, settings)
        self.labels = LabelTable(redis, self.freshness.get("labels"))
        self.viewers = ViewerTable(redis)
        self.relations = RelationTable(redis)
        self.traces = TraceTable(redis, settings, codec)
        self._codec = codec
        self._read_part: dict[ViewerPart, Callable[[Request], Command]] = {
            "seen": lambda request: self.seen.read_command(request.user_id),
            "served": lambda request: self.served.read_command(request.user_id),
            "scroll": self.scrolls.read_command,
            "features": lambda request: self.viewers.read_command(request.user_id),
            "relations": lambda request: self.relations.read_command(request.user_id),
        }
        self._erasure_keep_ms = erasure_keep_ms(settings)
        self._cache_ms = max(1, round(settings.authors.cache_hours * 3_600_000))

    async def viewer(self, request: Request, parts: Sequence[ViewerPart]) -> ViewerState:
        if freshness := self.freshness.get("viewers") if "features" in parts else None:
            await freshness.until_informed()
        if of_relations := self.freshness.get("relations") if "relations" in parts else None:
            await of_relations.until_informed()
        replies = await self.redis.call(*[self._read_part[part](request) for part in parts])
        stored = dict(zip(parts, replies, strict=True))
        offsets, row = stored.get("features", (None, None))
        bucket = self.redis.viewer_bucket(id_in_key(request.user_id))
        doubt = freshness.doubt(bucket, offsets) if freshness else None
        relation_offsets, related = stored.get("relations", (None, None))
        return ViewerState(
            seen=partial(in_bitmaps, bitmaps=self.seen.live_bitmaps(stored.get("seen"), now_ms())),
            served_ids=self.served.served_ids(stored["served"], request) if "served" in stored else NO_IDS,
            features=self._codec.decode_stored("viewer", row)["user_features"] if row else {},
            doubt=Staleness("the viewer's only row was refused", True) if row == UNKNOWN else doubt,
            scroll=self.scrolls.scroll(stored["scroll"], request) if "scroll" in stored else None,
            related=Related.unpack(related) if related else None,
            doubt_of_related=of_relations.doubt(bucket, relation_offsets) if of_relations else None,
        )

    async def stored_viewer(self, user_id: Id) -> Record | None:
        """With its ids as they were given."""
        row = await self.redis.one("GET", self.viewers.key(user_id))
        return self._codec.decode_stored("viewer", row, in_columns=False) if row else None

    async def claim(self, request: Request, claim: Claim) -> list[int]:
        return await self.served.claim(request, claim)

    async def add_to_scroll(self, request: Request, page: ScrollPage) -> None:
        await self.scrolls.add(request, page)

    async def read_labels(self, query: Labels) -> StoredLabels:
        return await self.labels.read(query, now_ms())

    async def cached_facts(self, fact: str, author_ids: list[Id]) -> dict[Id, bytes]:
        """What a shard that is away holds counts as not cached."""
        authors = dict(zip(self.redis.target_keys(f"author:{fact}", author_ids), author_ids, strict=True))
        groups = self.redis.by_bucket(authors).values()
        replies = await self.redis.attempt([("MGET", *keys) for keys in groups])
        return {
            authors[key]: value
            for keys, values in zip(groups, replies, strict=True)
            if isinstance(values, list)
            for key, value in zip(keys, values, strict=True)
            if value is not None
        }

    async def cache_facts(self, fact: str, values: dict[Id, bytes]) -> None:
        pairs = zip(self.redis.target_keys(f"author:{fact}", values), values.values(), strict=True)
        await self.redis.call(*[("SET", key, value, "PX", self._cache_ms) for key, value in pairs])

    async def erase_history(self, user_id: Id, tombstone: Source, is_due: bool = True) -> int:
        """All but the viewer's row and relations, which mirror topics. Returns the erasure's time.

        From now on nothing that was sent before it is stored. It is carried out once, so what came since stays.
        """
        key, now = erasure_key(self.redis, user_id), now_ms()
        if (time_ms := tombstone.time_ms) is None or time_ms > now:
            # It counts from when it was first read.
            noted = unpack_stamp(await self.redis.one("GET", key))
            time_ms = min(noted[0], now) if noted and tuple(noted[1:]) == tombstone[1:] else now
        stamp = pack_stamp((time_ms, tombstone.partition, tombstone.offset))
        arguments = time_ms, stamp, self._erasure_keep_ms, now + CLOCK_SKEW_MS
        is_done = await self.redis.one(*script("erased", "erase"), 1, key, *arguments)
        if is_due and not is_done:
            await self.redis.call(*[("DEL", table.key(user_id)) for table in (self.seen, self.served)])
            await self.scrolls.erase(user_id)
            await self.traces.erase(user_id)
            await self.redis.one(*script("erase_done"), 1, key, stamp)
        return time_ms
