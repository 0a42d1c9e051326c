"""The seen table: for each viewer, one string that holds generations of Bloom filters, oldest first.

A generation is a header (log2 of its bits, ids in it, opened at, last written at) and a bitmap. It takes
one id for 24 bits, for at most a day, and counts until `seen.days` after its last write.
"""

import struct
from base64 import b64encode
from collections.abc import AsyncIterator, Callable, Iterator
from functools import cached_property, partial
from typing import Any

import numpy as np

from feedsieve.config import Settings
from feedsieve.filters.engine.queries import Seen
from feedsieve.schemas import Request
from feedsieve.schemas.columns.idsets import among, bloom_words, in_bitmaps
from feedsieve.schemas.model.ids import Id, id_hash
from feedsieve.schemas.model.records import NO_IDS, Ids, Mask, Record
from feedsieve.streams.redis.connection import Command
from feedsieve.streams.tables.common.erasures import store_unless_erased
from feedsieve.streams.tables.common.stores import MemoryStore, RedisStore, TopicMessage, answers
from feedsieve.streams.timing import now_ms

_HEADER = struct.Struct("<BIqq")
# Keeps each script short, so that lookups get their turn.
_IDS_PER_CALL = 250


def _generations(stored: bytes | None) -> Iterator[tuple[memoryview, int, int, int]]:
    """Each one's bitmap, its number of ids, and when it was opened and last written."""
    view, at = memoryview(stored or b""), 0
    while at < len(view):
        power, count, opened_ms, written_ms = _HEADER.unpack_from(view, at)
        at += _HEADER.size + 2**power // 8
        if at > len(view):
            raise ValueError("a Bloom filter in Redis is cut off")
        yield view[at - 2**power // 8 : at], count, opened_ms, written_ms


class SeenTable(RedisStore):
    viewer_query = Seen

    @cached_property
    def _keep_ms(self) -> int:
        return round(self.settings.seen.days * 86_400_000)

    def key(self, user_id: Id) -> str:
        return self.redis.viewer_key("seen", user_id)

    def read_command(self, request: Request) -> Command:
        return "GET", self.key(request.user_id)

    def reply(self, request: Request, stored: bytes | None) -> Callable[[Ids], Mask]:
        return partial(in_bitmaps, bitmaps=self.live_bitmaps(stored, now_ms()))

    def live_bitmaps(self, stored: bytes | None, now_ms: int) -> list[memoryview]:
        return [bitmap for bitmap, _, _, written_ms in _generations(stored) if written_ms + self._keep_ms >= now_ms]

    async def probably_has(self, user_id: Id, tweet_id: Id) -> bool:
        bitmaps = self.live_bitmaps(await self.redis.one("GET", self.key(user_id)), now_ms())
        return bool(in_bitmaps(np.array([id_hash(tweet_id)], np.int64), bitmaps)[0])

    async def held(self, user_id: Id) -> AsyncIterator[list[Record]]:
        for bitmap, count, opened_ms, written_ms in _generations(await self.redis.one("GET", self.key(user_id))):
            times = {"first_at_ms": opened_ms, "last_at_ms": written_ms, "counts_until_ms": written_ms + self._keep_ms}
            yield [{"posts": count, **times, "bitmap_base64": b64encode(bitmap).decode()}]

    async def add(self, user_id: Id, tweet_ids: Ids, now_ms: int, sent_at_ms: int | None = None) -> None:
        for start in range(0, len(tweet_ids), _IDS_PER_CALL):
            hashes = bloom_words(tweet_ids[start : start + _IDS_PER_CALL]).tobytes()
            arguments = now_ms, self._keep_ms, hashes, sent_at_ms or now_ms
            await store_unless_erased(self.redis, user_id, ("seen_add", self.key(user_id), arguments))

    async def store(self, *messages: TopicMessage) -> None:
        for message in messages:
            impressions = self.codec.decode("impressions", message.value)
            await self.add(impressions["user_id"], impressions["tweet_ids"], now_ms(), message.timestamp_ms)

    async def erase(self, user_id: Id, erased_at_ms: int) -> None:
        await self.redis.one("DEL", self.key(user_id))


class SeenInMemory(MemoryStore):
    """It is exact, and forgets nothing."""

    def __init__(self, settings: Settings) -> None:
        self._seen: dict[Id, Ids] = {}

    def apply(self, key: bytes, record: Any) -> None:
        self._seen[record["user_id"]] = np.concatenate([self._seen.get(record["user_id"], NO_IDS), record["tweet_ids"]])

    @answers(Seen)
    def seen(self, request: Request, _: Seen) -> Callable[[Ids], Mask]:
        return partial(among, known=self._seen.get(request.user_id, NO_IDS))
