"""POST /v1/feed"""

import asyncio
import secrets
from collections.abc import Mapping

from aiohttp import web

from feedsieve.filters.engine.failures import Failure
from feedsieve.schemas import Feed
from feedsieve.schemas.codec import is_json, to_json_line
from feedsieve.schemas.wire.conversion import from_document
from feedsieve.schemas.wire.json_text import parse_message
from feedsieve.streams.agents.handling import ending_of
from feedsieve.streams.agents.main_line import MainLine
from feedsieve.streams.errors import RequestFailedError, UnavailableError
from feedsieve.streams.http.api.bodies import body_of
from feedsieve.streams.http.api.errors import CallError
from feedsieve.streams.http.api.outbox import Outbox
from feedsieve.streams.http.api.sending import Sender
from feedsieve.streams.kafka.endings import Endings
from feedsieve.streams.kafka.headers import TRACEPARENT, read_headers, write_headers
from feedsieve.streams.kafka.session import KafkaSession
from feedsieve.streams.kafka.topics import full_name
from feedsieve.streams.monitoring.metrics import Metrics
from feedsieve.streams.pipeline.messages import MAIN_LINE, PRE_SCORING, Incoming
from feedsieve.streams.pipeline.time_limit import PastDeadline
from feedsieve.streams.timing import now_ms

_STATUS = {"bad_input": 400, "refused": 413, "expired": 504}
# A dead letter's partition and offset, for a request that no topic held.
_NOWHERE = -1


async def in_avro(request: bytes | None, session: KafkaSession) -> bytes | None:
    """A request in JSON gets a request_id if it has none."""
    if not (request and is_json(request)):
        return request
    document = parse_message(request, session.settings.limits)
    if isinstance(document, Mapping) and document.get("request_id") is None:
        document = {**document, "request_id": secrets.token_hex(16)}
    body = from_document("request", document, session.settings.limits)
    return body.framed(await session.registry.with_schemas(lambda: session.codec.header("request", body.version)))


class Feeds:
    def __init__(self, session: KafkaSession, line: MainLine, outbox: Outbox, sender: Sender, metrics: Metrics) -> None:
        self.endings = Endings(session)
        self._session = session
        self._line = line
        self._outbox = outbox
        self._sender = sender
        self._handled = metrics.messages
        self._topic = full_name(session.settings, "candidates")

    async def post(self, request: web.Request) -> web.Response:
        traceparent = read_headers([(TRACEPARENT, request.headers.get(TRACEPARENT, "").encode(errors="replace"))])[1]
        message = Incoming(await body_of(request), now_ms(), None, 1, traceparent, self._topic, _NOWHERE, _NOWHERE)
        message.stage = PRE_SCORING
        try:
            feed = await self._feed_of(message)
        except RequestFailedError as error:
            is_scorers_fault = error.letter["kind"] == "bad_input" and error.letter["stage"] != PRE_SCORING
            status = 500 if is_scorers_fault else _STATUS.get(error.letter["kind"], 500)
            raise CallError(status, error.letter["error"]) from None
        except (UnavailableError, CallError):
            message.stage = None
            raise
        except (asyncio.CancelledError, PastDeadline):
            await self._give_up(message, Failure("expired", "its caller's deadline passed"))
            raise
        except Exception as error:
            await self._give_up(message, failure := ending_of(error))
            raise CallError(_STATUS.get(failure.kind, 500), failure.summary) from None
        finally:
            # Where it ended in a feed or a letter. One that went on through the topics is counted by their readers.
            if message.stage:
                self._handled.labels(message.stage).inc()
        return web.json_response(text=to_json_line(feed))

    async def _feed_of(self, message: Incoming) -> Feed:
        # Here and not in the first stage, so that a dead letter holds the request's id even if we chose it.
        message.value = await in_avro(message.value, self._session)
        if self._session.settings.scorer == "external":
            return await self._through_topics(message)
        feed = (await self._line.run(MAIN_LINE, message)).feed
        assert feed
        return feed

    async def _through_topics(self, message: Incoming) -> Feed:
        codec, registry = self._session.codec, self._session.registry
        request = (await registry.with_schemas(lambda: codec.scan_request(message.value, from_producer=True))).request()
        key, message.request, message.stage = request.request_id.encode(), request, None
        async with self._sender.waiting_for_kafka():
            await self.endings.listen()
        with self.endings.expecting(key, request.user_id) as waiter:
            headers = write_headers(1, message.traceparent, waiter.call)
            await self._sender.send("candidates", [(key, message.value)], headers)
            return await waiter.feed

    async def _give_up(self, message: Incoming, failure: Failure) -> None:
        await self._outbox.write_letter(message.stage or PRE_SCORING, message, failure, None)
