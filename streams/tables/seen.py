"""The seen table: for each viewer, one string that holds generations of Bloom filters, oldest first.

A generation is a header (log2 of its bits, ids in it, opened at, last written at) and a bitmap. It takes
one id for 24 bits, for at most a day, and counts until `seen.days` after its last write.
"""

import struct

from feedsieve.config import Settings
from feedsieve.schemas.columns.idsets import bloom_words
from feedsieve.schemas.model.ids import Id
from feedsieve.schemas.model.records import Ids
from feedsieve.streams.redis.connection import Command, Redis
from feedsieve.streams.tables.erasures import store_unless_erased

_HEADER = struct.Struct("<BIqq")
# Keeps each script short, so that lookups get their turn.
_IDS_PER_CALL = 250


class SeenTable:
    def __init__(self, redis: Redis, settings: Settings) -> None:
        self._redis = redis
        self._keep_ms = round(settings.seen.days * 86_400_000)

    def key(self, user_id: Id) -> str:
        return self._redis.viewer_key("seen", user_id)

    def read_command(self, user_id: Id) -> Command:
        return "GET", self.key(user_id)

    def live_bitmaps(self, stored: bytes | None, now_ms: int) -> list[memoryview]:
        view, at, bitmaps = memoryview(stored or b""), 0, []
        while at < len(view):
            power, _, _, written_ms = _HEADER.unpack_from(view, at)
            at += _HEADER.size + 2**power // 8
            if at > len(view):
                raise ValueError("a Bloom filter in Redis is cut off")
            if written_ms + self._keep_ms >= now_ms:
                bitmaps.append(view[at - 2**power // 8 : at])
        return bitmaps

    async def add(self, user_id: Id, tweet_ids: Ids, now_ms: int, sent_at_ms: int | None = None) -> None:
        for start in range(0, len(tweet_ids), _IDS_PER_CALL):
            hashes = bloom_words(tweet_ids[start : start + _IDS_PER_CALL]).tobytes()
            arguments = now_ms, self._keep_ms, hashes, sent_at_ms or now_ms
            await store_unless_erased(self._redis, user_id, ("seen_add", self.key(user_id), arguments))
