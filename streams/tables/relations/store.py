"""The relations table. Each user has two keys.

relations:{USER} is a hash from kind:target to a fact in MessagePack, and no request reads it. An undone relation
stays there, so that a late event cannot bring it back. related:{USER} is what requests read: see related.py.
"""

import asyncio
from collections import defaultdict
from collections.abc import AsyncIterator, Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple, cast

import msgspec

from feedsieve.filters.engine.queries import Relations, StoredRelations
from feedsieve.schemas import Request
from feedsieve.schemas.model.ids import Id, as_id, id_in_key
from feedsieve.schemas.model.records import RelationKind
from feedsieve.streams.redis.buckets import Bucket
from feedsieve.streams.redis.connection import Command, Redis
from feedsieve.streams.tables.common.erasures import erasure_key
from feedsieve.streams.tables.common.events import EventState, Fact, believable, fact_after
from feedsieve.streams.tables.common.offsets import Changes, Start, offsets_key
from feedsieve.streams.tables.common.placement import Stored, of_viewer, shared_out
from feedsieve.streams.tables.common.reading import DELETED, ROWS_PER_PART, START, Asked, Part, Position, event_row
from feedsieve.streams.tables.common.scripts import script
from feedsieve.streams.tables.common.stamps import Origin, time_of, unpack_stamp
from feedsieve.streams.tables.common.stores import RedisStore
from feedsieve.streams.tables.relations.in_place import splices
from feedsieve.streams.tables.relations.key import Tie
from feedsieve.streams.tables.relations.related import BLOCKED_BY, WORDS, Related, RelationChange
from feedsieve.streams.timing import now_ms

# Lua can pass only some thousand arguments to a command.
_FIELDS_PER_WRITE = 1000
# A writer reads this much of related:{USER}. It has the revision, and is the whole of most.
_START_BYTES = 2048

# A fact's kind and target, as its owner sees it.
_Name = tuple[str, Id]


class RelationUpdate(NamedTuple):
    origin: Origin
    tie: Tie
    state: EventState | None  # None for a tombstone
    erased_at_ms: int | None = None  # with this, a tombstone only removes what was sent until then, and leaves nothing
    passed_over: tuple[Id, ...] = ()  # users whose side of it is left alone, since their bucket is not taking it

    def sides(self) -> list[tuple[Id, _Name]]:
        return [side for side in sides_of(self.tie) if side[0] not in self.passed_over]


class Applied(NamedTuple):
    changes: Changes
    facts: dict[Tie, Fact | None]  # as they will then be; none for a user whose keys are unreadable
    erased_at_ms: dict[Id, int]


_decode_fact = msgspec.msgpack.Decoder(Fact).decode


def relation_after(fact: Fact | None, update: RelationUpdate, erased_at_ms: int | None) -> Fact | None:
    """Nothing counts that was sent until `erased_at_ms`, when the relation's user was erased."""
    origin = update.origin
    if update.erased_at_ms is not None:
        return _unless_erased(fact, max(update.erased_at_ms, erased_at_ms or 0))
    if erased_at_ms is None:
        return fact_after(fact, origin, update.state)
    fact = _unless_erased(fact, erased_at_ms)
    if origin.role != "repair":
        if (time_ms := origin.time_ms or erased_at_ms + 1) <= erased_at_ms:
            return fact
        origin = origin._replace(time_ms=time_ms)
    return _unless_erased(fact_after(fact, origin, update.state), erased_at_ms)


def _unless_erased(fact: Fact | None, erased_at_ms: int) -> Fact | None:
    return fact if fact and time_of(fact.stamp) > erased_at_ms else None


def sides_of(tie: Tie) -> Iterator[tuple[Id, _Name]]:
    yield tie.user_id, (tie.kind, tie.target)
    if tie.kind == "blocks" and tie.target != tie.user_id:
        yield tie.target, (BLOCKED_BY, tie.user_id)


def place_erasing(cluster: Redis, stored: Stored) -> dict[Bucket, Any]:
    if stored.name != "erasing":
        return of_viewer(cluster, stored)
    return shared_out(cluster, stored, lambda user: id_in_key(as_id(user)))


class RelationTable(RedisStore):
    viewer_query = StoredRelations
    erases_by_time = True

    @cached_property
    def has_new_erasures(self) -> asyncio.Event:
        return asyncio.Event()

    def read_command(self, request: Request) -> Command:
        key = self._related_key(request.user_id)
        return "MGET", offsets_key(self.redis.bucket_of(key), "relations"), key

    def reply(self, request: Request, stored: list[bytes | None]) -> Relations:
        offsets, related = stored
        staleness = self.staleness_for(request.user_id, offsets)
        return (
            Related.unpack(related).at(request.requested_at_ms, staleness) if related else Relations({}, [], staleness)
        )

    async def erase(self, user_id: Id, erased_at_ms: int) -> None:
        """Only lists the user, for eraser.py."""
        if await self.redis.one("EXISTS", self._facts_key(user_id)):
            await self.redis.one("ZADD", self.erasing_key(user_id), "GT", erased_at_ms, str(user_id))
            self.has_new_erasures.set()

    def erasing_key(self, user_id: Id) -> str:
        return f"{self.redis.viewer_bucket(id_in_key(user_id))}erasing"

    async def own_facts(self, user_id: Id) -> AsyncIterator[dict[Tie, Fact]]:
        """Some at a time. Not who blocks them: that is those users' data, and protects them."""
        position: Position | None = START
        while position is not None:
            facts, position = await self._scan(user_id, None, position)
            yield {
                Tie(user_id, cast(RelationKind, kind), target if kind == WORDS else as_id(target)): fact
                for kind, target, fact in facts
            }

    async def listed(self, asked: Asked, position: Position) -> Part:
        (facts, following), now = await self._scan(asked.id, asked.kind, position), now_ms()
        rows = [
            event_row(believable(fact.state, fact.stamp) if fact.state else DELETED, now, kind=kind, target=target)
            for kind, target, fact in facts
        ]
        return Part(rows, following)

    async def _scan(
        self, user_id: Id, kind: str | None, position: Position
    ) -> tuple[list[tuple[str, str, Fact]], Position | None]:
        """With no kind, the user's own. A fact that is there from the first step to the last comes at least once."""
        arguments = *position, f"{kind}:*" if kind else "*", ROWS_PER_PART
        server, cursor, fields = await self.redis.one(*script("scan_facts"), 1, self._facts_key(user_id), *arguments)
        facts = []
        for name, stored in zip(fields[::2], fields[1::2], strict=True):
            of_fact, _, target = name.decode().partition(":")
            if kind or of_fact != BLOCKED_BY:
                facts.append((of_fact, target, _decode_fact(stored)))
        return facts, Position(server.decode(), int(cursor)) if int(cursor) else None

    async def changes_for(self, updates: Sequence[RelationUpdate], others: Sequence[Tie] = ()) -> Applied:
        """The facts of `others` are only read."""
        ties = dict.fromkeys([*(update.tie for update in updates), *others])
        by_user: defaultdict[Id, dict[_Name, list[RelationUpdate]]] = defaultdict(dict)
        for tie in others:
            by_user[tie.user_id][tie.kind, tie.target] = []
        for update in updates:
            for user_id, name in update.sides():
                by_user[user_id].setdefault(name, []).append(update)
        # A user's facts are read after their revision, so if that still stands at the write, so do they.
        keys = {user_id: (self._related_key(user_id), erasure_key(self.redis, user_id)) for user_id in by_user}
        starts = await self.redis.call(*(("GETRANGE", key, 0, _START_BYTES - 1) for key, _ in keys.values()))
        stored = await self.redis.values([key for _, key in keys.values()])
        for (key, _), start in zip(keys.values(), starts, strict=True):
            stored[key] = Start(start) if len(start) == _START_BYTES else start
        replies = await self.redis.call(
            *(("HMGET", self._facts_key(user_id), *map(_field, names)) for user_id, names in by_user.items())
        )
        erased = {user_id: time for user_id, (_, key) in keys.items() if (time := time_of(unpack_stamp(stored[key])))}

        applied = Applied(Changes(), {}, erased)
        for (user_id, by_name), values in zip(by_user.items(), replies, strict=True):
            try:
                facts, writes = await self._edit(user_id, stored[keys[user_id][0]] or b"", by_name, values, erased)
            except (msgspec.MsgspecError, ValueError):
                continue
            own = {Tie(user_id, cast(RelationKind, kind), target): fact for (kind, target), fact in facts.items()}
            applied.facts.update({tie: fact for tie, fact in own.items() if tie in ties})
            if writes:
                applied.changes.expected.update({key: stored[key] for key in keys[user_id]})
                applied.changes.writes.extend(writes)
        return applied

    async def _edit(
        self,
        user_id: Id,
        start: bytes,
        updates: dict[_Name, list[RelationUpdate]],
        values: list[bytes | None],
        erased: dict[Id, int],
    ) -> tuple[dict[_Name, Fact | None], list[Command]]:
        related = Related.unpack(start) if len(start) < _START_BYTES else None
        facts, changes, more_facts = {}, [], 0
        kept: list[str | bytes] = []
        gone: list[str | bytes] = []
        for (name, of_name), value in zip(updates.items(), values, strict=True):
            before = _decode_fact(value) if value else None
            after = before and before._replace(state=before.state and believable(before.state, before.stamp))
            for update in of_name:
                after = relation_after(after, update, erased.get(update.tie.user_id))
            facts[name] = after
            if of_name and after != before:
                changes.append(RelationChange(*name, before.state if before else None, after.state if after else None))
                more_facts += bool(after) - bool(before)
                if after:
                    kept += _field(name), msgspec.msgpack.encode(after)
                else:
                    gone.append(_field(name))
        if not changes:
            return facts, []
        facts_key, related_key = self._facts_key(user_id), self._related_key(user_id)
        writes: list[Command] = [
            (command, facts_key, *arguments[at : at + _FIELDS_PER_WRITE])
            for command, arguments in (("HSET", kept), ("HDEL", gone))
            for at in range(0, len(arguments), _FIELDS_PER_WRITE)
        ]
        if not related and (in_place := await splices(self.redis, related_key, changes, more_facts)):
            return facts, writes + in_place
        related = related or Related.unpack(await self.redis.one("GET", related_key))
        related.apply(changes)
        related.fact_count += more_facts
        if any(one.kind == WORDS and one.after and one.after.active for one in changes):
            await self._sort_words(facts_key, related, changes)
        return facts, [*writes, ("SET", related_key, related.pack()) if related.fact_count else ("DEL", related_key)]

    async def _sort_words(self, facts_key: str, related: Related, changes: list[RelationChange]) -> None:
        times = {one.target: one.after.event_time_ms for one in changes if one.kind == WORDS and one.after}
        if others := [word for word in related.words() if word not in times]:
            values = await self.redis.one("HMGET", facts_key, *(_field((WORDS, word)) for word in others))
            for word, value in zip(others, values, strict=True):
                if value and (fact := _decode_fact(value)).state:
                    times[word] = believable(fact.state, fact.stamp).event_time_ms
        related.sort_words(times)

    def _facts_key(self, user_id: Id) -> str:
        user = id_in_key(user_id)
        return f"{self.redis.viewer_bucket(user)}relations:{{{user}}}"

    def _related_key(self, user_id: Id) -> str:
        user = id_in_key(user_id)
        return f"{self.redis.viewer_bucket(user)}related:{{{user}}}"


def _field(name: _Name) -> str:
    return "{}:{}".format(*name)
