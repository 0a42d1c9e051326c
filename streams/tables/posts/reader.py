"""Reads posts through the cache, and the edit logs' news in the same round trip as the rows that it lacks."""

from collections import defaultdict
from collections.abc import Iterable
from time import monotonic

from feedsieve.filters.engine.queries import PostRows, Staleness
from feedsieve.schemas import Id
from feedsieve.schemas.model.ids import id_in_key
from feedsieve.schemas.wire.fill import drop_expired
from feedsieve.schemas.wire.post_rows import NO_ROW, is_row
from feedsieve.streams.errors import UnavailableError
from feedsieve.streams.redis.buckets import Bucket
from feedsieve.streams.redis.connection import Command, Redis
from feedsieve.streams.tables.common.freshness import Freshness, worst
from feedsieve.streams.tables.common.offsets import offsets_key
from feedsieve.streams.tables.posts import edit_log
from feedsieve.streams.tables.posts.cache import PostCache
from feedsieve.streams.tables.posts.edit_log import LogPlace, written_since
from feedsieve.streams.timing import now_ms

# A log that was cut takes one more try, and one with a gap two.
_TRIES = 6


class PostReader:
    """The cache is true as of its place in each log.

    So a row stays out if another request has taken it past the news that came with that row.
    """

    def __init__(self, redis: Redis, cache: PostCache) -> None:
        self._redis = redis
        self._cache = cache
        self._places: defaultdict[Bucket, LogPlace] = defaultdict(LogPlace)
        # As of the latest first reading. A later one that the cache answers alone learns nothing from Redis.
        self._lost: dict[Bucket, Staleness] = {}

    async def read(self, ids: list[Id], is_first: bool, freshness: Freshness | None) -> PostRows:
        """Where Redis does not answer, cached rows are given, and said to be stale."""
        if freshness:
            await freshness.until_informed()
        buckets = self._logs_to_read(ids, is_first)
        stale = {} if is_first or buckets else {**self._lost}
        for _ in range(_TRIES):
            rows, lacking = self._cache.look_up(ids)
            if (written := await self._fetch(ids, rows, lacking, buckets, stale, freshness)) is None:
                continue
            if written and (outdated := written.intersection(ids)):
                again = [at for at, one in enumerate(ids) if one in outdated]
                await self._fetch(ids, rows, again, [], stale, freshness)
            drop_expired(rows, now_ms())
            lost = {bucket: one for bucket, one in stale.items() if one.has_lost_rows}
            if is_first:
                self._lost = lost
            if lost:
                for at, row in enumerate(rows):
                    if not row and self._redis.target_bucket(id_in_key(ids[at])) in lost:
                        rows[at] = None
            return PostRows(rows, worst(stale.values()))
        raise UnavailableError("the posts table's log of edits keeps losing our place")

    def _logs_to_read(self, ids: list[Id], is_first: bool) -> list[Bucket]:
        """On a cluster each log costs two commands, so a few ids ask only for their own."""
        redis = self._redis
        if not redis.is_cluster:
            return [redis.prefix] * is_first
        if len(ids) > 2 * redis.bucket_count("targets"):
            return redis.buckets("targets")
        return list({redis.target_bucket(id_in_key(one)) for one in ids})

    async def _fetch(
        self,
        ids: list[Id],
        rows: list[bytes | None],
        wanted: list[int],
        buckets: list[Bucket],
        stale: dict[Bucket, Staleness],
        freshness: Freshness | None,
    ) -> set[Id] | None:
        """Reads the rows at some indexes, and the logs of their buckets and of `buckets`.

        It gives the ids that were written since the cache was asked, or None if those are not known.
        """
        redis, asked = self._redis, list({ids[at]: None for at in wanted})
        keys = dict(zip(redis.target_keys("post", asked), asked, strict=True))
        if not (groups := {one: list[str]() for one in buckets} | redis.by_bucket(keys)):
            return set()
        places, commands = [self._places[bucket] for bucket in groups], list[Command]()
        for (bucket, own), place in zip(groups.items(), places, strict=True):
            # The log comes second, so that the cache is never older than the offsets by which it is judged.
            commands += ("MGET", offsets_key(bucket, "posts"), *own), edit_log.read_command(bucket, place)
        asked_at = monotonic()
        replies = await redis.attempt(commands)

        written, has_gap, offsets, found = set[Id](), False, {}, dict[Id, bytes]()
        for (bucket, own), place, reply, news in zip(groups.items(), places, replies[::2], replies[1::2], strict=True):
            if error := next((one for one in (news, reply) if isinstance(one, UnavailableError)), None):
                stale[bucket] = Staleness(str(error), True)
                continue
            offsets[bucket], fresh = reply[0], _rows_in(map(keys.__getitem__, own), reply[1:])
            if len(fresh) < len(own):
                stale[bucket] = Staleness("a row of the posts table is unreadable", False)
            found |= fresh
            if (since := written_since(place, news)) is None:
                has_gap = True
                self._find_place_again(bucket, place, news)
                continue
            written.update(since)
            if self._places[bucket] == place or written_since(self._places[bucket], news) is not None:
                self._places[bucket] = place.after(news)
                self._cache.put(list(fresh), list(fresh.values()))
            # Last, since a row may have been written between the two commands.
            self._cache.drop(since)
        if freshness:
            stale |= freshness.stale_buckets(offsets, asked_at)
        for at in wanted:
            rows[at] = found.get(ids[at])
        return None if has_gap else written.difference(found)

    def _find_place_again(self, bucket: Bucket, asked_from: LogPlace, news: bytes) -> None:
        """A cut moves the mark, so the next try reads the whole log. If the mark was not even there, it is a gap."""
        if self._places[bucket] != asked_from:
            return
        if asked_from.start:
            self._places[bucket] = asked_from._replace(start=0)
        else:
            self._cache.empty()
            self._places[bucket] = asked_from.after(news)


def _rows_in(ids: Iterable[Id], values: list[bytes | None]) -> dict[Id, bytes]:
    return {one: row or NO_ROW for one, row in zip(ids, values, strict=True) if not row or is_row(row)}
