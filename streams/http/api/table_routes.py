"""The tables' routes. One that writes answers once Kafka has the records, and Redis their effect."""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Iterator, Sequence
from functools import partial
from time import monotonic
from typing import Any, TypeVar

from aiohttp import web

from feedsieve.schemas import BadInputError, Id
from feedsieve.schemas.codec import is_json, to_json_line
from feedsieve.schemas.wire.json_records import checked_id
from feedsieve.schemas.wire.json_text import parse_message
from feedsieve.streams.agents.consumer import incoming
from feedsieve.streams.agents.cpu_turns import CALLED_AT, CpuTurns
from feedsieve.streams.agents.mirrors.writers import MirrorWriters
from feedsieve.streams.errors import UnavailableError
from feedsieve.streams.http.api.bodies import body_of
from feedsieve.streams.http.api.errors import CallError
from feedsieve.streams.http.api.sending import Sender
from feedsieve.streams.kafka.interface import Record
from feedsieve.streams.kafka.session import KafkaSession
from feedsieve.streams.tables.declared import MIRRORS, TABLE_TOPICS
from feedsieve.streams.tables.encoder import Encoded, Encoder
from feedsieve.streams.tables.redis_tables import RedisTables

MAX_RECORDS = 1000
DECISIONS_HEADER = "Feedsieve-Decisions-Kept-Hours"
_RECORDS_PER_TURN = 100

Item = TypeVar("Item")


class TableRoutes:
    def __init__(
        self, session: KafkaSession, tables: RedisTables, writers: MirrorWriters, sender: Sender, turns: CpuTurns
    ) -> None:
        self._session = session
        self._tables = tables
        self._writers = writers
        self._sender = sender
        self._turns = turns
        # Long arrays go one at a time, or they would outrun the table's stage, and feeds would be degraded.
        self._long_array = asyncio.Lock()
        self._encoder = Encoder(session.settings, session.codec)

    async def post(self, topic: str, request: web.Request) -> web.Response:
        """One bad record refuses them all."""
        body, messages = await self._json_in(request), list[Encoded]()
        documents = body if isinstance(body, list) else [body]
        if len(documents) > MAX_RECORDS:
            raise CallError(413, f"{len(documents):,} records are over the limit of {MAX_RECORDS:,} for one call")
        async with self._long_array if len(documents) > _RECORDS_PER_TURN else contextlib.nullcontext():
            async for piece in self._in_turns(documents):
                for encode in (partial(self._encoder.encode, topic, document) for document in piece):
                    try:
                        messages.append(await self._session.registry.with_schemas(encode))
                    except BadInputError as error:
                        raise BadInputError(
                            f"[{len(messages)}]: {error}" if documents is body else str(error)
                        ) from None
            await self._write(topic, messages)
        return web.json_response({"written": len(messages)})

    async def get(self, topic: str, request: web.Request) -> web.Response:
        if (row := await self._tables.written_from(topic).document(_row_id(request))) is None:
            raise CallError(404, f"no row is stored for this {TABLE_TOPICS[topic].kind}")
        return web.json_response(text=to_json_line(row))

    async def put(self, topic: str, request: web.Request) -> web.Response:
        if topic in MIRRORS and not MIRRORS[topic].is_read(self._session.settings):
            raise BadInputError(f"{topic}.enabled is false, so no feed would read a {TABLE_TOPICS[topic].kind}'s row")
        encode = partial(self._encoder.encode_row, topic, _row_id(request), await self._json_in(request))
        await self._write(topic, [await self._session.registry.with_schemas(encode)])
        return web.Response(status=204)

    async def delete(self, topic: str, request: web.Request) -> web.Response:
        await self._write(topic, [self._encoder.encode_row(topic, row_id := _row_id(request), None)])
        settings, headers = self._session.settings, {}
        if MIRRORS[topic].erases_viewers:
            with _once_kafka_has_it():
                await self._writers.until_erased(row_id)
            if settings.decisions.enabled:
                # In a header, since released clients expect a 204, which has no body.
                headers[DECISIONS_HEADER] = f"{settings.kafka.retention_hours.decisions:g}"
        return web.Response(status=204, headers=headers)

    async def _json_in(self, request: web.Request) -> Any:
        if not is_json(body := await body_of(request)):
            raise BadInputError("the body must be a JSON object or array")
        return parse_message(body, self._session.settings.limits)

    async def _write(self, topic: str, messages: Sequence[Encoded]) -> None:
        sent = []
        async for piece in self._in_turns(messages):
            sent += await self._sender.send(topic, [(one.key, one.value) for one in piece])
        records = [
            (one.partition, Record(one.offset, one.timestamp_ms, message.key, message.value))
            for one, message in zip(sent, messages, strict=True)
        ]
        with _once_kafka_has_it():
            async for some in self._in_turns(records):
                if topic in MIRRORS:
                    await self._writers.apply_ahead(topic, some)
                else:
                    store = self._tables.written_from(topic).store
                    await asyncio.gather(*(store(incoming(topic, *record)) for record in some))

    async def _in_turns(self, items: Sequence[Item]) -> AsyncIterator[Sequence[Item]]:
        """Each piece of a long array queues as a new call, so that the calls which have come meanwhile go first."""
        for start in range(0, len(items), _RECORDS_PER_TURN):
            if len(items) > _RECORDS_PER_TURN:
                CALLED_AT.set(monotonic())
                await self._turns.take()
            yield items[start : start + _RECORDS_PER_TURN]


def _row_id(request: web.Request) -> Id:
    if request.rel_url.raw_path.endswith("/"):
        raise BadInputError("id: the path ends in a slash; if that is part of the id, write it as %2F")
    return checked_id(request.match_info["id"], "id")


@contextlib.contextmanager
def _once_kafka_has_it() -> Iterator[None]:
    try:
        yield
    except UnavailableError as error:
        raise UnavailableError(f"Kafka has it, but feeds may not see it yet: {error}") from None
