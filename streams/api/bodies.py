"""Reads a call's body. aiohttp's own unpacking is off, since it answers a bad encoding itself, and not in JSON."""

import zlib

from aiohttp import hdrs, web

from feedsieve.schemas import BadInputError
from feedsieve.streams.api.door import CallError


async def body_of(request: web.Request) -> bytes:
    encoding, most = request.headers.get(hdrs.CONTENT_ENCODING, "identity").lower(), request.client_max_size
    if encoding not in ("identity", "gzip"):
        raise CallError(415, "Content-Encoding: only gzip is read")
    body = await request.read()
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
