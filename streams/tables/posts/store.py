"""The posts table: a row for each post, as schemas/wire/post_rows.py lays it out, which expires by itself."""

from collections import defaultdict
from collections.abc import AsyncIterator, Sequence
from typing import NamedTuple

from feedsieve.config import Settings
from feedsieve.filters.engine.queries import PostRows, StoredPosts
from feedsieve.schemas import Id, Request
from feedsieve.schemas.codec import Codec
from feedsieve.schemas.model.records import Record
from feedsieve.schemas.wire.json_records import record_to_json
from feedsieve.schemas.wire.post_rows import HEAD, Content, RowState, deletion_of, head_of, is_row, post_in
from feedsieve.streams.redis.buckets import Bucket
from feedsieve.streams.redis.connection import Command, Redis
from feedsieve.streams.tables.common.offsets import Changes, Start
from feedsieve.streams.tables.common.reading import UNTIMED, Asked, Part, Position, UnreadableRowError, event_row
from feedsieve.streams.tables.common.stamps import Origin, stamp_over
from feedsieve.streams.tables.common.stores import RedisStore, answers
from feedsieve.streams.tables.posts import edit_log
from feedsieve.streams.tables.posts.cache import PostCache
from feedsieve.streams.tables.posts.reader import PostReader
from feedsieve.streams.timing import now_ms

_DAY_MS = 86_400_000


class PostUpdate(NamedTuple):
    origin: Origin
    post_id: Id
    content: Content


class PostTable(RedisStore):
    def __init__(self, redis: Redis, settings: Settings, codec: Codec) -> None:
        super().__init__(redis, settings, codec)
        self.cache = PostCache(settings.posts.cache_megabytes)
        self._reader = PostReader(redis, self.cache)
        self._keep_ms = round(settings.posts.days * _DAY_MS)

    @answers(StoredPosts)
    async def read(self, _: Request, query: StoredPosts) -> PostRows:
        return await self._reader.read(query.post_ids, query.is_first, self.freshness)

    async def held(self, post_id: Id) -> AsyncIterator[list[Record]]:
        if row := await self._row(post_id):
            head, fields = head_of(row), {name: value for name, value in post_in(row).items() if value is not None}
            times = {"sent_at_ms": head.time_ms, "expires_at_ms": head.expires_at_ms}
            yield [{"status": RowState(head.state).name.lower(), **times, **record_to_json(fields)}]

    async def listed(self, asked: Asked, position: Position) -> Part:
        """The labels that came in the post itself."""
        if asked.kind != "post" or not (row := await self._row(asked.id)):
            return Part([])
        if head_of(row).state == RowState.REFUSED:
            raise UnreadableRowError("the post's latest record was refused, so its own labels are not known")
        return Part([event_row(UNTIMED, 0, label=name) for name in sorted(set(post_in(row)["labels"] or ()))])

    async def _row(self, post_id: Id) -> bytes | None:
        """From Redis, since a worker's cache is kept true only for requests."""
        row: bytes | None = await self.redis.one("GET", *self.redis.target_keys("post", [post_id]))
        if row and not is_row(row):
            raise UnreadableRowError("a row of the posts table is damaged")
        return row

    async def changes_for(self, updates: Sequence[PostUpdate]) -> Changes:
        redis, changes, now = self.redis, Changes(), now_ms()
        keys = redis.target_keys("post", [update.post_id for update in updates])
        groups, commands = redis.by_bucket(dict.fromkeys(keys)), list[Command]()
        for bucket, own in groups.items():
            commands += ("MGET", *own), *edit_log.outline_commands(bucket)
        replies = await redis.call(*commands) if commands else []
        stored: dict[str, bytes | None] = {}
        for own, values in zip(groups.values(), replies[::3], strict=True):
            stored.update(zip(own, values, strict=True))

        rows: dict[str, tuple[Id, bytes]] = {}
        for key, update in zip(keys, updates, strict=True):
            if row := self._row_after(rows[key][1] if key in rows else stored[key], update, now):
                rows[key] = update.post_id, row
        written: defaultdict[Bucket, list[Id]] = defaultdict(list)
        for key, (post_id, row) in rows.items():
            if row != (before := stored[key]):
                changes.expected[key] = before and Start(before[: HEAD.size])
                # With a time that has passed, this deletes the row.
                changes.writes.append(("SET", key, row, "PXAT", head_of(row).expires_at_ms))
                written[redis.bucket_of(key)].append(post_id)
        for bucket, size, start in zip(groups, replies[1::3], replies[2::3], strict=True):
            if bucket in written:
                edit_log.add_line(changes, bucket, written[bucket], redis.bucket_count("targets"), size, start)
        return changes

    def _row_after(self, row: bytes | None, update: PostUpdate, now: int) -> bytes | None:
        """None if the row is of a later record."""
        (origin, post_id, content), head = update, head_of(row) if row and is_row(row) else None
        if not (stamp := stamp_over(origin, head and head[-3:])):
            return None
        if head and (head.state, content.state) == (RowState.DELETED, RowState.REFUSED):
            content = deletion_of(post_id)
        return content.as_row((origin.time_ms or now) + self._keep_ms, stamp)
