"""Writes dead letters, and logs the failures behind them."""

import asyncio
import contextlib
import logging
import re
from io import BytesIO

import fastavro

from feedsieve.filters.engine.failures import Failure
from feedsieve.schemas.catalog import VERSIONS, our_schema
from feedsieve.schemas.checks import MAX_REQUEST_ID_CHARS
from feedsieve.schemas.codec import is_json
from feedsieve.schemas.model.records import DeadLetter
from feedsieve.streams.kafka.headers import write_headers
from feedsieve.streams.kafka.publisher import RefusedError
from feedsieve.streams.kafka.session import KafkaSession
from feedsieve.streams.monitoring.metrics import Metrics
from feedsieve.streams.monitoring.throttle import Throttle
from feedsieve.streams.monitoring.trouble import Trouble
from feedsieve.streams.pipeline.messages import MAIN_LINE, Incoming
from feedsieve.streams.timing import now_ms

log = logging.getLogger("feedsieve.worker")

_MAX_KEY_BYTES = 4 * MAX_REQUEST_ID_CHARS
# Not a parser, since the JSON may be what is wrong.
_ID_IN_JSON = re.compile(rb'"request_id"\s{0,9}:\s{0,9}"([^"\\]{1,%d})"' % _MAX_KEY_BYTES)
# The request id comes right after these.
_REQUEST_HEADERS = tuple(our_schema("request", version).header for version in VERSIONS)


class DeadLetterWriter:
    def __init__(self, session: KafkaSession, metrics: Metrics) -> None:
        self.trouble = Trouble()
        self._session = session
        self._metrics = metrics
        self._throttle = Throttle(seconds=5)
        self._in_background: dict[str | None, asyncio.Task[None]] = {}

    async def write(self, stage: str, message: Incoming, failure: Failure, filter_name: str | None = None) -> None:
        """Waits until the letter is safe, except for a failed lookup, which loses nothing if it is not."""
        letter = _letter(stage, message, failure, filter_name)
        # After an outage a whole backlog expires at once.
        if failure.kind != "expired" or self._throttle.allows((failure.kind, stage)):
            log.error(
                "%s in %s: %s",
                failure.kind.replace("_", " "),
                filter_name or stage,
                failure.summary,
                extra={
                    "request_id": letter["request_id"],
                    "stage": stage,
                    "filter": filter_name,
                    "traceparent": message.traceparent,
                    "source": _source(letter),
                },
            )
        if failure.kind != "lookup_failed":
            await self._publish(letter, message.call)
        elif (not (task := self._in_background.get(filter_name)) or task.done()) and self._throttle.allows(filter_name):
            self._in_background[filter_name] = asyncio.create_task(self._publish(letter, message.call))

    async def _publish(self, letter: DeadLetter, call: str) -> None:
        key = (letter["request_id"] or _source(letter)).encode()
        with self.trouble.watching() as note:
            while refusal := await self._refusal(key, call, letter):
                if letter["original"] is not None:
                    # It still says where the message is. If that is refused too, the size was not the cause.
                    error = f"{letter['error']} (This letter has no body: {refusal}.)"
                    if not await self._refusal(key, call, letter | {"original": None, "error": error}):
                        await self._refusal(key, call, letter)  # the limit may have been raised between the two
                        break
                if note("Kafka refuses dead letters"):
                    log.error("%s; the message waits, uncommitted, until dead-letters takes it", refusal)
                await asyncio.sleep(1)
        self._metrics.dead_letters.labels(letter["stage"], letter["kind"]).inc()

    async def _refusal(self, key: bytes, call: str, letter: DeadLetter) -> RefusedError | None:
        try:
            value = self._session.codec.encode("dead_letter", letter)
            await self._session.publisher.send("dead-letters", key, value, write_headers(1, None, call))
        except RefusedError as error:
            return error
        return None


def _source(letter: DeadLetter) -> str:
    return f"{letter['topic']}-{letter['partition']}-{letter['offset']}"


def _request_id(stage: str, message: Incoming, key: bytes | None) -> str | None:
    """Of a request that could not be read, the key or else what its bytes seem to say."""
    if message.request:
        return message.request.request_id
    if stage not in MAIN_LINE:
        return None
    if key:
        return key.decode(errors="replace")
    value = message.value or b""
    if found := _ID_IN_JSON.search(value) if is_json(value) else None:
        return found[1].decode(errors="replace")
    if value.startswith(_REQUEST_HEADERS):
        with contextlib.suppress(Exception):
            return str(fastavro.schemaless_reader(BytesIO(value[10 : 12 + _MAX_KEY_BYTES]), "string", None))
    return None


def _letter(stage: str, message: Incoming, failure: Failure, filter_name: str | None) -> DeadLetter:
    request, key = message.request, message.key and message.key[:_MAX_KEY_BYTES]
    return {
        "kind": failure.kind,
        "stage": stage,
        "filter": filter_name,
        "error": failure.in_full(),
        "request_id": _request_id(stage, message, key),
        "attempt": message.attempt,
        "failed_at_ms": now_ms(),
        "topic": message.topic,
        "partition": message.partition,
        "offset": message.offset,
        "timestamp_ms": message.timestamp_ms,
        "requested_at_ms": request.requested_at_ms if request else None,
        "key": key,
        "traceparent": message.traceparent,
        "original": None if failure.kind in ("lookup_failed", "expired") else message.value,
    }
