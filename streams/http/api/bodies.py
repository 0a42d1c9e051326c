"""Reads a call's body. aiohttp's own unpacking is off, since it answers a bad encoding itself, and not in JSON."""

import asyncio
import contextlib
import zlib
from collections.abc import AsyncIterator

from aiohttp import hdrs, web

from feedsieve.schemas import BadInputError
from feedsieve.streams.http.api.errors import CallError
from feedsieve.streams.http.byte_budget import ByteBudget

_BODY = web.RequestKey("body", bytes)


class Uploads:
    """The bodies that are still arriving. They share `most_bytes`, and hold no place among the calls in flight."""

    def __init__(self, most_bytes: int) -> None:
        self._budget = ByteBudget[asyncio.Timeout](most_bytes, _expire)

    @contextlib.asynccontextmanager
    async def received(self, request: web.Request) -> AsyncIterator[None]:
        """Waits for the whole body, which body_of() then gives."""
        request[_BODY] = await self._read(request)
        try:
            yield
        finally:
            del request[_BODY]  # aiohttp keeps an idle connection's last request

    async def _read(self, request: web.Request) -> bytes:
        body, most, eviction = bytearray(), request.client_max_size, asyncio.timeout(None)
        try:
            async with eviction:
                async for chunk in request.content.iter_any():
                    body += chunk
                    if len(body) > most:
                        raise web.HTTPRequestEntityTooLarge(most, len(body))
                    if eviction.when() is None:
                        self._budget.hold(eviction, len(body))
            return bytes(body)
        except TimeoutError:
            raise CallError(503, "too many bodies are arriving at once, and this one had paused the longest") from None
        finally:
            self._budget.release(eviction)
            body.clear()  # an error's traceback would keep it


def _expire(eviction: asyncio.Timeout) -> None:
    eviction.reschedule(0)


async def body_of(request: web.Request) -> bytes:
    encoding, most = request.headers.get(hdrs.CONTENT_ENCODING, "identity").lower(), request.client_max_size
    if encoding not in ("identity", "gzip"):
        raise CallError(415, "Content-Encoding: only gzip is read")
    body = request[_BODY]
    if encoding == "identity":
        return body
    unzipper = zlib.decompressobj(wbits=zlib.MAX_WBITS | 16)
    try:
        body = unzipper.decompress(body, most + 1)
    except zlib.error:
        raise BadInputError("Content-Encoding: the body is not gzip") from None
    if len(body) > most:
        raise web.HTTPRequestEntityTooLarge(most, len(body))
    if not unzipper.eof or unzipper.unused_data:
        raise BadInputError("Content-Encoding: the body is not one whole gzip stream")
    return body
