"""Waits for how a request ends: in a feed, or in a dead letter. Two viewers, or two tries, may share a request id."""

import asyncio
import contextlib
import logging
import secrets
from collections.abc import Iterator
from typing import Any, NamedTuple

from feedsieve.schemas import BadInputError, Feed, Id
from feedsieve.schemas.catalog import Kind
from feedsieve.schemas.model.ids import as_id
from feedsieve.schemas.model.records import DEGRADING_KINDS, DeadLetter
from feedsieve.streams.errors import RequestFailedError, UnavailableError
from feedsieve.streams.kafka.headers import read_headers, with_every_field
from feedsieve.streams.kafka.reader import Reader
from feedsieve.streams.kafka.session import KafkaSession
from feedsieve.streams.kafka.topics import full_name

log = logging.getLogger("feedsieve.client")


class Waiter(NamedTuple):
    user_id: Id
    call: str  # to be sent as the request's header
    feed: asyncio.Future[Feed]


class Endings:
    def __init__(self, session: KafkaSession) -> None:
        self._session = session
        self._waiters: dict[bytes, list[Waiter]] = {}
        self._listener: asyncio.Task[None] | None = None
        self._is_listening: asyncio.Future[None]

    async def listen(self) -> None:
        """Before each request is sent."""
        if self._listener is None or self._listener.done():
            self._is_listening = asyncio.get_running_loop().create_future()
            self._listener = asyncio.create_task(self._listen_until_failure())
        await asyncio.shield(self._is_listening)

    @contextlib.contextmanager
    def expecting(self, key: bytes, user_id: Id) -> Iterator[Waiter]:
        waiter = Waiter(user_id, secrets.token_hex(8), asyncio.get_running_loop().create_future())
        self._waiters.setdefault(key, []).append(waiter)
        try:
            yield waiter
        finally:
            self._waiters[key].remove(waiter)
            if not self._waiters[key]:
                del self._waiters[key]

    async def close(self) -> None:
        if self._listener:
            self._listener.cancel()
            await asyncio.gather(self._listener, return_exceptions=True)

    async def _listen_until_failure(self) -> None:
        try:
            async with self._session.read("feeds", "dead-letters", since_ms=None) as reader:
                self._is_listening.set_result(None)
                await self._answer(reader)
        except Exception as error:
            waiting: list[asyncio.Future[Any]] = [one.feed for waiters in self._waiters.values() for one in waiters]
            for waiter in [*waiting, self._is_listening]:
                if not waiter.done():
                    waiter.set_exception(error)

    async def _answer(self, reader: Reader) -> None:
        feeds_topic = full_name(self._session.settings, "feeds")
        async for record in reader.follow():
            if record.key not in self._waiters:
                continue
            is_feed = record.topic == feeds_topic
            ending = await decode_or_pass_over(self._session, "feed" if is_feed else "dead_letter", record)
            # A replay is of an earlier message than any that is waited for.
            if not ending or ending["attempt"] > 1 or not (is_feed or _ends_a_request(ending)):
                continue
            viewer = as_id(ending["user_id"]) if is_feed else await viewer_of(ending, self._session)
            if (waiter := self._waiter(record.key, viewer, read_headers(record.headers)[3])) and is_feed:
                waiter.set_result(with_every_field(ending, record.headers))
            elif waiter:
                waiter.set_exception(RequestFailedError(ending))

    def _waiter(self, key: bytes, user_id: Id | None, call: str) -> asyncio.Future[Feed] | None:
        """The first that waits for this request id, viewer and call. A worker of release 0.2 names no call."""
        waiters = (one for one in self._waiters.get(key, ()) if user_id in (None, one.user_id))
        return next((one.feed for one in waiters if call in ("", one.call) and not one.feed.done()), None)


async def decode_or_pass_over(session: KafkaSession, kind: Kind, record: Any) -> Any:
    while True:
        try:
            return await session.registry.decode(kind, record.value)
        except BadInputError as error:
            log.warning("passing over %s[%d]@%d: %s", record.topic, record.partition, record.offset, error)
            return None
        except UnavailableError as error:
            log.warning("%s; trying again", error)
            await asyncio.sleep(1)


async def viewer_of(letter: DeadLetter, session: KafkaSession) -> Id | None:
    """None if its body is missing or unreadable."""
    message, registry = letter["original"], session.registry
    with contextlib.suppress(BadInputError, UnavailableError):
        for kind in ("scored", "visible"):
            if letter["topic"] == full_name(session.settings, kind):
                message = (await registry.decode(kind, message))["request"]
        scanned = await registry.with_schemas(lambda: session.codec.scan_request(message, from_producer=False))
        return scanned.request().user_id
    return None


def _ends_a_request(letter: DeadLetter) -> bool:
    """A letter with no offset is of an HTTP call, which has had its answer."""
    return letter["kind"] not in DEGRADING_KINDS and bool(letter["request_id"]) and letter["offset"] >= 0
