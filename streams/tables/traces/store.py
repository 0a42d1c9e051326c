"""The traces table, bounded by age and by size.

trace:USER:REQUEST is a hash from stage to a single-object Avro Trace. It is found through
trace-viewer:REQUEST, listed in trace-index and traces-of:USER, and weighed in trace-sizes.
All are in the viewer's bucket, which has its share of the size. A request id alone is looked for in every bucket.
"""

from collections import Counter, defaultdict
from collections.abc import AsyncIterator, Iterable
from itertools import chain
from typing import Any

from feedsieve.schemas.model.ids import Id, id_in_key
from feedsieve.schemas.model.records import Record, Trace
from feedsieve.streams.errors import UnavailableError
from feedsieve.streams.redis.buckets import Bucket
from feedsieve.streams.redis.connection import Command, Redis
from feedsieve.streams.tables.common.erasures import erasure_key
from feedsieve.streams.tables.common.placement import Stored, shared_out
from feedsieve.streams.tables.common.scripts import script
from feedsieve.streams.tables.common.stores import RedisStore, TopicMessage
from feedsieve.streams.tables.traces.fates import request_row
from feedsieve.streams.timing import now_ms

# A user's id as it is in keys, and a request id.
_Name = tuple[str, str]
# Keeps each script short, so that lookups get their turn.
_REQUESTS_PER_SCRIPT = 100
_REQUESTS_PER_READ = 10


class TraceTable(RedisStore):
    async def store(self, *messages: TopicMessage) -> None:
        await self.add([(message.value, message.sent_at_ms) for message in messages], now_ms())

    async def add(self, messages: Iterable[tuple[bytes | None, int | None]], now_ms: int) -> None:
        """Each message comes with the time when its request was sent, if that is known."""
        by_request: defaultdict[tuple[Id, str, int], dict[str, bytes]] = defaultdict(dict)
        for message, sent_at_ms in messages:
            stored = self.codec.as_stored("trace", message)
            trace: Trace = self.codec.decode_stored("trace", stored)
            of_request = by_request[trace["user_id"], trace["request_id"], sent_at_ms or trace["traced_at_ms"]]
            of_request[trace["stage"]] = stored

        by_script: defaultdict[tuple[Bucket, int], tuple[list[str], list[Any]]] = defaultdict(lambda: ([], []))
        counts: Counter[Bucket] = Counter()
        for (user_id, request_id, sent_at_ms), traces in by_request.items():
            user = id_in_key(user_id)
            bucket = self.redis.viewer_bucket(user)
            keys, arguments = by_script[bucket, counts[bucket] // _REQUESTS_PER_SCRIPT]
            counts[bucket] += 1
            keys += *self._keys(user, request_id), erasure_key(self.redis, user_id)
            arguments += user, request_id, sent_at_ms, len(traces), *chain.from_iterable(traces.items())
        start = script("erased", "trace_unlist", "trace_add")
        limits = self.settings.traces
        max_age_ms, max_bytes = max(1, round(limits.max_age_minutes * 60_000)), round(limits.max_megabytes * 2**20)
        bounds = now_ms, max_age_ms, max_bytes // self.redis.bucket_count("viewers")
        replies = await self.redis.attempt(
            [
                (*start, 2 + len(keys), *_index_and_sizes(bucket), *keys, *bounds, *arguments)
                for (bucket, _), (keys, arguments) in by_script.items()
            ]
        )
        errors = [reply for reply in replies if isinstance(reply, UnavailableError)]
        if unlisted := [member for reply in replies if isinstance(reply, list) for member in reply]:
            await self._delete(list(map(_name_in, unlisted)))
        if errors:
            raise errors[0]

    async def erase(self, user_id: Id, erased_at_ms: int) -> None:
        keys = _index_and_sizes(self.redis.viewer_bucket(id_in_key(user_id)))
        names = await self._names_of(user_id, 0)
        for start in range(0, len(names), _REQUESTS_PER_SCRIPT):
            some = names[start : start + _REQUESTS_PER_SCRIPT]
            await self.redis.one(*script("trace_unlist", "trace_erase"), 2, *keys, *map(":".join, some))
            await self._delete(some)

    async def read(self, request_id: str) -> list[Trace]:
        """One for each stage that has been traced."""
        users, error = await self._ask_each_bucket("GET", f"trace-viewer:{request_id}")
        if error and not any(users):
            raise error
        found = await self._read([(user.decode(), request_id) for user in users if user])
        return max(found, key=lambda traces: traces[0]["traced_at_ms"], default=[])

    async def recent(self, count: int) -> list[list[Trace]]:
        """Of the buckets that answer."""
        lists, error = await self._ask_each_bucket("ZREVRANGE", "trace-index", 0, count - 1, "WITHSCORES")
        if error and not lists:
            raise error
        timed = [pair for own in lists for pair in zip(map(float, own[1::2]), own[::2], strict=True)]
        return await self._read([_name_in(member) for _, member in sorted(timed, reverse=True)[:count]])

    async def of_viewer(self, user_id: Id, count: int) -> list[list[Trace]]:
        """Their latest requests, newest first."""
        return await self._read(await self._names_of(user_id, count))

    async def each_of_viewer(self, user_id: Id) -> AsyncIterator[list[Trace]]:
        """All their requests, the last stored first. Few are in memory at a time."""
        names = await self._names_of(user_id, 0)
        for start in range(0, len(names), _REQUESTS_PER_READ):
            for traces in await self._read(names[start : start + _REQUESTS_PER_READ]):
                yield traces

    async def held(self, user_id: Id) -> AsyncIterator[list[Record]]:
        async for traces in self.each_of_viewer(user_id):
            yield [request_row(traces)]

    async def _names_of(self, user_id: Id, count: int) -> list[_Name]:
        """All of them for 0."""
        request_ids = await self.redis.one("ZREVRANGE", self.redis.viewer_key("traces-of", user_id), 0, count - 1)
        user = id_in_key(user_id)
        return [(user, request_id.decode()) for request_id in request_ids]

    async def _ask_each_bucket(self, command: str, key: str, *rest: Any) -> tuple[list[Any], UnavailableError | None]:
        replies = await self.redis.attempt([(command, one + key, *rest) for one in self.redis.buckets("viewers")])
        errors = [reply for reply in replies if isinstance(reply, UnavailableError)]
        return [reply for reply in replies if not isinstance(reply, UnavailableError)], errors[0] if errors else None

    async def _read(self, names: list[_Name]) -> list[list[Trace]]:
        replies = await self.redis.call(*(("HVALS", self._keys(*name)[0]) for name in names))
        return [[self.codec.decode("trace", stored) for stored in reply] for reply in replies if reply]

    async def _delete(self, names: list[_Name]) -> None:
        """What an interruption leaves expires, and until then an erasure still finds it."""
        commands: list[Command] = []
        for user, request_id in names:
            trace, of_viewer, pointer = self._keys(user, request_id)
            commands += ("DEL", trace), (*script("delete_if"), 1, pointer, user), ("ZREM", of_viewer, request_id)
        await self.redis.call(*commands)

    def _keys(self, user: str, request_id: str) -> tuple[str, str, str]:
        bucket = self.redis.viewer_bucket(user)
        return f"{bucket}trace:{user}:{request_id}", f"{bucket}traces-of:{user}", f"{bucket}trace-viewer:{request_id}"


def place_index(cluster: Redis, stored: Stored) -> dict[Bucket, Any]:
    return shared_out(cluster, stored, lambda member: None if member == "total" else member.partition(":")[0])


def place_sizes(cluster: Redis, stored: Stored) -> dict[Bucket, Any]:
    return {bucket: [*own, "total", sum(map(int, own[1::2]))] for bucket, own in place_index(cluster, stored).items()}


def _index_and_sizes(bucket: Bucket) -> tuple[str, str]:
    return f"{bucket}trace-index", f"{bucket}trace-sizes"


def _name_in(member: bytes) -> _Name:
    user, _, request_id = member.decode().partition(":")
    return user, request_id
