"""A small asyncio client for producers and consumers. It does not import Faust."""

import asyncio
import contextlib
import logging
from collections.abc import AsyncGenerator, Iterable, Iterator, Mapping
from typing import Any, Self

from feedsieve.config import Settings, load_settings
from feedsieve.schemas import BadInputError, Feed, Id
from feedsieve.schemas.catalog import Kind
from feedsieve.schemas.json_records import checked_id
from feedsieve.schemas.records import DEGRADING_KINDS, DeadLetter
from feedsieve.streams.errors import UnavailableError
from feedsieve.streams.kafka.endings import viewer_of
from feedsieve.streams.kafka.headers import Headers, write_headers
from feedsieve.streams.kafka.publisher import RefusedError
from feedsieve.streams.kafka.reader import Reader
from feedsieve.streams.kafka.session import open_session
from feedsieve.streams.kafka.topics import full_name
from feedsieve.streams.tables.label_keys import label_key
from feedsieve.streams.timing import now_ms

__all__ = ["Client", "RequestFailedError", "UnavailableError"]

log = logging.getLogger("feedsieve.client")

_SEND_SECONDS = 30


class RequestFailedError(Exception):
    """The request ended as a dead letter."""

    def __init__(self, letter: DeadLetter) -> None:
        super().__init__(f"{letter['stage']} made it a dead letter: {letter['error']}")
        self.letter = letter


class _NotSentInTimeError(UnavailableError, TimeoutError):
    """Kafka was away until a request's deadline, which callers may catch as either."""


class Client:
    """Use it with `async with`. Records are dicts in their JSON shape; a bad one raises BadInputError."""

    def __init__(self, settings: Settings | None = None) -> None:
        self._settings = settings or load_settings()
        self._resources = contextlib.AsyncExitStack()
        self._waiters: dict[bytes, list[tuple[Id, asyncio.Future[Feed]]]] = {}
        self._listener: asyncio.Task[None] | None = None
        self._is_listening: asyncio.Future[None]

    async def __aenter__(self) -> Self:
        async with contextlib.AsyncExitStack() as resources:
            self._session = await resources.enter_async_context(open_session(self._settings))
            await self._session.registry.register()
            self._resources = resources.pop_all()
        return self

    async def __aexit__(self, *_: object) -> None:
        if self._listener:
            self._listener.cancel()
            await asyncio.gather(self._listener, return_exceptions=True)
        await self._resources.aclose()

    async def send(self, request: Mapping[str, Any], *, traceparent: str | None = None) -> None:
        """Returns once Kafka has the request."""
        value, record = await self._encode("request", request)
        await self._publish("candidates", record["request_id"].encode(), value, write_headers(1, traceparent))

    async def request(self, request: Mapping[str, Any], *, timeout: float = 30, traceparent: str | None = None) -> Feed:
        """Sends a request and waits for its feed. Raises RequestFailedError, or TimeoutError after `timeout` in all."""
        is_sent = False
        try:
            async with asyncio.timeout(timeout):
                value, record = await self._encode("request", request)
                await self._listen()
                with self._expecting(key := record["request_id"].encode(), record["user_id"]) as feed:
                    await self._publish("candidates", key, value, write_headers(1, traceparent))
                    is_sent = True
                    return await feed
        except TimeoutError:
            if is_sent:
                raise
            servers = self._settings.kafka.bootstrap_servers
            raise _NotSentInTimeError(f"Kafka at {servers} has not taken the request in {timeout:g} s") from None

    async def feeds(self, *, from_start: bool = False) -> AsyncGenerator[Feed, None]:
        """Follows every feed, in no consumer group. A redelivered request's feed may come twice."""
        async with self._session.read("feeds", since_ms=0 if from_start else None) as reader:
            async for record in reader.follow():
                if feed := await self._decode("feed", record):
                    yield feed

    async def send_impressions(self, user_id: Id, tweet_ids: Iterable[Id]) -> None:
        value, record = await self._encode("impressions", {"user_id": user_id, "tweet_ids": list(tweet_ids)})
        await self._publish("impressions", _viewer_key(record["user_id"]), value)

    async def send_label(self, label: Mapping[str, Any]) -> None:
        if isinstance(label, Mapping) and label.get("event_time_ms") is None:
            label = {**label, "event_time_ms": now_ms()}
        value, record = await self._encode("label", label)
        await self._publish("labels", label_key(record), value)

    async def put_viewer(self, user_id: Id, user_features: Mapping[str, Any]) -> None:
        value, _ = await self._encode("viewer", {"user_features": user_features})
        await self._publish("viewers", _viewer_key(user_id), value)

    async def erase_viewer(self, user_id: Id) -> None:
        """Erases the viewer's features, seen posts, served posts, scrolls and traces from Redis."""
        await self._publish("viewers", _viewer_key(user_id), None)

    @contextlib.contextmanager
    def _expecting(self, key: bytes, user_id: Id) -> Iterator[asyncio.Future[Feed]]:
        feed: asyncio.Future[Feed] = asyncio.get_running_loop().create_future()
        self._waiters.setdefault(key, []).append(waiter := (user_id, feed))
        try:
            yield feed
        finally:
            self._waiters[key].remove(waiter)
            if not self._waiters[key]:
                del self._waiters[key]

    async def _encode(self, kind: Kind, document: Mapping[str, Any]) -> tuple[bytes, Any]:
        return await self._session.registry.with_schemas(lambda: self._session.codec.encode_document(kind, document))

    async def _publish(self, topic: str, key: bytes, value: bytes | None, headers: Headers | None = None) -> None:
        try:
            async with asyncio.timeout(_SEND_SECONDS):
                await self._session.publisher.send(topic, key, value, headers)
        except RefusedError as error:
            raise BadInputError(str(error)) from None
        except TimeoutError:
            servers = self._settings.kafka.bootstrap_servers
            raise UnavailableError(f"Kafka at {servers} has not taken a message in {_SEND_SECONDS} s") from None

    async def _listen(self) -> None:
        if self._listener is None or self._listener.done():
            self._is_listening = asyncio.get_running_loop().create_future()
            self._listener = asyncio.create_task(self._listen_until_failure())
        await asyncio.shield(self._is_listening)

    async def _listen_until_failure(self) -> None:
        try:
            async with self._session.read("feeds", "dead-letters", since_ms=None) as reader:
                self._is_listening.set_result(None)
                await self._answer(reader)
        except Exception as error:
            waiting: list[asyncio.Future[Any]] = [one for waiters in self._waiters.values() for _, one in waiters]
            for waiter in [*waiting, self._is_listening]:
                if not waiter.done():
                    waiter.set_exception(error)

    async def _answer(self, reader: Reader) -> None:
        feeds_topic = full_name(self._settings, "feeds")
        async for record in reader.follow():
            if record.key not in self._waiters:
                continue
            is_feed = record.topic == feeds_topic
            ending = await self._decode("feed" if is_feed else "dead_letter", record)
            if not ending or not (is_feed or _ends_a_request(ending)):
                continue
            viewer = ending["user_id"] if is_feed else await viewer_of(ending, self._session)
            if (waiter := self._waiter(record.key, viewer)) and is_feed:
                waiter.set_result(ending)
            elif waiter:
                waiter.set_exception(RequestFailedError(ending))

    def _waiter(self, key: bytes, user_id: Id | None) -> asyncio.Future[Feed] | None:
        """The first that waits for this request id and, where it is known, this viewer."""
        waiters = self._waiters.get(key, ())
        return next((feed for viewer, feed in waiters if not feed.done() and user_id in (None, viewer)), None)

    async def _decode(self, kind: Kind, record: Any) -> Any:
        while True:
            try:
                return await self._session.registry.decode(kind, record.value)
            except BadInputError as error:
                log.warning("passing over %s[%d]@%d: %s", record.topic, record.partition, record.offset, error)
                return None
            except UnavailableError as error:
                log.warning("%s; trying again", error)
                await asyncio.sleep(1)


def _ends_a_request(letter: DeadLetter) -> bool:
    return letter["kind"] not in DEGRADING_KINDS and bool(letter["request_id"])


def _viewer_key(user_id: Id) -> bytes:
    return str(checked_id(user_id, "user_id")).encode()
