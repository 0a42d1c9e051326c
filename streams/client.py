"""A small asyncio client for producers and consumers. It does not import Faust."""

import asyncio
import contextlib
from collections.abc import AsyncGenerator, Callable, Iterable, Mapping
from typing import Any, Self

from feedsieve.config import Settings, load_settings
from feedsieve.schemas import BadInputError, Feed, Id
from feedsieve.schemas.catalog import Kind
from feedsieve.streams.errors import RequestFailedError, UnavailableError
from feedsieve.streams.kafka.endings import Endings, decode_or_pass_over
from feedsieve.streams.kafka.headers import Headers, write_headers
from feedsieve.streams.kafka.publisher import RefusedError
from feedsieve.streams.kafka.session import open_session
from feedsieve.streams.tables.encoder import Encoded, Encoder

__all__ = ["Client", "RequestFailedError", "UnavailableError"]

_SEND_SECONDS = 30


class _NotSentInTimeError(UnavailableError, TimeoutError):
    """Kafka was away until a request's deadline, which callers may catch as either."""


class Client:
    """Use it with `async with`. Records are dicts in their JSON shape; a bad one raises BadInputError."""

    def __init__(self, settings: Settings | None = None) -> None:
        self._settings = settings or load_settings()
        self._resources = contextlib.AsyncExitStack()

    async def __aenter__(self) -> Self:
        async with contextlib.AsyncExitStack() as resources:
            self._session = await resources.enter_async_context(open_session(self._settings))
            await self._session.registry.register()
            self._encoder = Encoder(self._settings, self._session.codec)
            self._endings = Endings(self._session)
            resources.push_async_callback(self._endings.close)
            self._resources = resources.pop_all()
        return self

    async def __aexit__(self, *_: object) -> None:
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
                await self._endings.listen()
                with self._endings.expecting(key := record["request_id"].encode(), record["user_id"]) as waiter:
                    await self._publish("candidates", key, value, write_headers(1, traceparent, waiter.call))
                    is_sent = True
                    return await waiter.feed
        except TimeoutError:
            if is_sent:
                raise
            servers = self._settings.kafka.bootstrap_servers
            raise _NotSentInTimeError(f"Kafka at {servers} has not taken the request in {timeout:g} s") from None

    async def feeds(self, *, from_start: bool = False) -> AsyncGenerator[Feed, None]:
        """Follows every feed, in no consumer group. A redelivered request's feed may come twice."""
        async with self._session.read("feeds", since_ms=0 if from_start else None) as reader:
            async for record in reader.follow():
                if feed := await decode_or_pass_over(self._session, "feed", record):
                    yield feed

    async def send_impressions(self, user_id: Id, tweet_ids: Iterable[Id]) -> None:
        await self._write(self._encoder.encode, "impressions", {"user_id": user_id, "tweet_ids": list(tweet_ids)})

    async def send_label(self, label: Mapping[str, Any]) -> None:
        await self._write(self._encoder.encode, "labels", label)

    async def send_relation(self, relation: Mapping[str, Any]) -> None:
        """Needs relations.enabled in the client's settings too."""
        await self._write(self._encoder.encode, "relations", relation)

    async def send_post(self, post: Mapping[str, Any]) -> None:
        """Adds a post, or replaces it. Needs posts.enabled in the client's settings too."""
        await self._write(self._encoder.encode, "posts", post)

    async def delete_post(self, tweet_id: Id) -> None:
        await self._write(self._encoder.encode_row, "posts", tweet_id, None)

    async def put_viewer(self, user_id: Id, user_features: Mapping[str, Any]) -> None:
        await self._write(self._encoder.encode_row, "viewers", user_id, {"user_features": user_features})

    async def erase_viewer(self, user_id: Id) -> None:
        """Erases the viewer's features, relations, seen posts, served posts, scrolls and traces from Redis.

        Their records on the decisions topic stay until Kafka deletes them by age.
        """
        await self._write(self._encoder.encode_row, "viewers", user_id, None)

    async def _write(self, encode: Callable[..., Encoded], *arguments: Any) -> None:
        topic, key, value, _ = await self._session.registry.with_schemas(lambda: encode(*arguments))
        await self._publish(topic, key, value)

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
