"""All the tables in Redis."""

from collections.abc import Awaitable, Collection, Sequence
from typing import Any

from feedsieve.config import Settings
from feedsieve.filters.engine.queries import Query, Reply
from feedsieve.schemas import Id, Request
from feedsieve.schemas.codec import Codec
from feedsieve.streams.redis.connection import Redis
from feedsieve.streams.tables.common.erasures import mark_as_carried_out, note_erasure
from feedsieve.streams.tables.common.freshness import Freshness
from feedsieve.streams.tables.common.stamps import Origin
from feedsieve.streams.tables.common.stores import RedisStore, answering_methods
from feedsieve.streams.tables.declared import TABLE_OF_TOPIC, TABLES


class RedisTables:
    def __init__(self, redis: Redis, settings: Settings, codec: Codec) -> None:
        self.redis = redis
        self.freshness: dict[str, Freshness] = {}
        self._settings = settings
        self._stores = {name: table.in_redis(redis, settings, codec) for name, table in TABLES.items()}
        self._by_viewer_query = {one.viewer_query: one for one in self._stores.values() if one.viewer_query}
        self._methods = answering_methods(*self._stores.values())
        self._methods.update(dict.fromkeys(self._by_viewer_query, self._answer_alone))

    def __getattr__(self, name: str) -> Any:
        """A table's store goes by the name of its folder, as in `tables.traces`."""
        if name not in TABLES:
            raise AttributeError(name)
        return self._stores[name]

    def watch(self, topics: Collection[str]) -> None:
        """From now on lookups in the tables of these topics say how fresh they are, if `freshness` is kept informed."""
        for topic in topics:
            freshness = self.freshness[topic] = Freshness(topic, self._settings.tables.max_lag_seconds)
            self.written_from(topic).freshness = freshness

    def written_from(self, topic: str) -> RedisStore:
        return self._stores[TABLE_OF_TOPIC[topic]]

    def answer(self, request: Request, query: Query[Reply]) -> Awaitable[Reply]:
        reply: Awaitable[Reply] = self._methods[type(query)](request, query)
        return reply

    async def answer_together(self, request: Request, queries: Sequence[Query[Any]]) -> list[Any]:
        stores, commands = [], []
        for query in queries:
            stores.append(store := self._by_viewer_query[type(query)])
            commands.append(store.read_command(request))
            if store.freshness:
                await store.freshness.until_informed()
        replies = await self.redis.call(*commands)
        return [store.reply(request, stored) for store, stored in zip(stores, replies, strict=True)]

    async def erase(self, user_id: Id, tombstone: Origin, is_due: bool = True) -> None:
        """From now on nothing that was sent before the tombstone is stored. A repeat spares what came since."""
        stamp, is_carried_out = await note_erasure(self.redis, self._settings, user_id, tombstone)
        if is_due:
            for store in self._stores.values():
                if stamp[0] if store.erases_by_time else not is_carried_out:
                    await store.erase(user_id, stamp[0])
            await mark_as_carried_out(self.redis, user_id, stamp)

    async def _answer_alone(self, request: Request, query: Query[Any]) -> Any:
        return (await self.answer_together(request, [query]))[0]
