"""The routes that write. Each answers once Kafka has the records, and Redis their effect."""

import asyncio
import contextlib
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

from aiohttp import web

from feedsieve.schemas import BadInputError, Id
from feedsieve.schemas.codec import is_json, to_json_line
from feedsieve.schemas.wire.json_records import checked_id
from feedsieve.schemas.wire.json_text import parse_message
from feedsieve.streams.encoder import Encoder, EventTopic
from feedsieve.streams.errors import UnavailableError
from feedsieve.streams.http.api.bodies import body_of
from feedsieve.streams.http.api.errors import CallError
from feedsieve.streams.http.api.sending import Sender
from feedsieve.streams.kafka.interface import Record
from feedsieve.streams.kafka.session import KafkaSession
from feedsieve.streams.mirrors.writers import TableWriters
from feedsieve.streams.pipeline.messages import Incoming
from feedsieve.streams.tables.keys import viewer_key
from feedsieve.streams.tables.offsets import MirroredTable
from feedsieve.streams.tables.redis_tables import RedisTables
from feedsieve.streams.timing import now_ms, usable_time

MAX_RECORDS = 1000


class Writes:
    def __init__(self, session: KafkaSession, tables: RedisTables, writers: TableWriters, sender: Sender) -> None:
        self._session = session
        self._tables = tables
        self._writers = writers
        self._sender = sender
        self._encoder = Encoder(session.settings, session.codec)

    async def post(self, topic: EventTopic, request: web.Request) -> web.Response:
        """One bad record refuses them all."""
        body, messages = await self._json_in(request), []
        documents = body if isinstance(body, list) else [body]
        if len(documents) > MAX_RECORDS:
            raise CallError(413, f"{len(documents):,} records are over the limit of {MAX_RECORDS:,} for one call")
        for index, document in enumerate(documents):
            try:
                encoded = await self._session.registry.with_schemas(partial(self._encoder.encode, topic, document))
            except BadInputError as error:
                raise BadInputError(f"[{index}]: {error}" if documents is body else str(error)) from None
            messages.append((encoded.key, encoded.value))
        if topic == "impressions":
            await self._write_impressions(messages)
        else:
            await self._write(topic, messages)
        return web.json_response({"written": len(messages)})

    async def get_viewer(self, request: web.Request) -> web.Response:
        if (viewer := await self._tables.stored_viewer(_user_id(request))) is None:
            raise CallError(404, "no user_features are stored for this viewer")
        features = {name: value for name, value in viewer["user_features"].items() if value is not None}
        return web.json_response(text=to_json_line({"user_features": features}))

    async def put_viewer(self, request: web.Request) -> web.Response:
        if not self._session.settings.viewers.enabled:
            raise BadInputError("viewers.enabled is false, so no feed would read a viewer's row")
        key, body = viewer_key(_user_id(request)), await self._json_in(request)
        value, _ = await self._session.registry.with_schemas(
            lambda: self._session.codec.encode_document("viewer", body)
        )
        await self._write("viewers", [(key, value)])
        return web.Response(status=204)

    async def erase_viewer(self, request: web.Request) -> web.Response:
        await self._write("viewers", [(viewer_key(user_id := _user_id(request)), None)])
        with _once_kafka_has_it():
            await self._writers.eraser.finish(user_id)
        return web.Response(status=204)

    async def _json_in(self, request: web.Request) -> Any:
        if not is_json(body := await body_of(request)):
            raise BadInputError("the body must be a JSON object or array")
        return parse_message(body, self._session.settings.limits)

    async def _write(self, table: MirroredTable, messages: Sequence[tuple[bytes, bytes | None]]) -> None:
        sent = await self._sender.send(table, messages)
        records = [
            (one.partition, Record(one.offset, one.timestamp_ms, *message))
            for one, message in zip(sent, messages, strict=True)
        ]
        with _once_kafka_has_it():
            await self._writers.apply_ahead(table, records)

    async def _write_impressions(self, messages: Sequence[tuple[bytes, bytes]]) -> None:
        sent = await self._sender.send("impressions", messages)
        with _once_kafka_has_it():
            await asyncio.gather(
                *(
                    self._writers.impressions(Incoming(value, usable_time(one.timestamp_ms) or now_ms()))
                    for one, (_, value) in zip(sent, messages, strict=True)
                )
            )


def _user_id(request: web.Request) -> Id:
    if request.rel_url.raw_path.endswith("/"):
        raise BadInputError("id: the path ends in a slash; if that is part of the id, write it as %2F")
    return checked_id(request.match_info["id"], "id")


@contextlib.contextmanager
def _once_kafka_has_it() -> Iterator[None]:
    try:
        yield
    except UnavailableError as error:
        raise UnavailableError(f"Kafka has it, but feeds may not see it yet: {error}") from None
