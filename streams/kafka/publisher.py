"""Sends a message until Kafka has acknowledged it, or has refused it for good."""

import asyncio
import logging
from collections.abc import Sequence

from feedsieve.config import Settings
from feedsieve.streams.errors import UnavailableError
from feedsieve.streams.kafka.headers import Headers
from feedsieve.streams.kafka.interface import ForbiddenError, Outgoing, RefusedError, Sent, Writer
from feedsieve.streams.kafka.topics import full_name
from feedsieve.streams.monitoring.trouble import Trouble

__all__ = ["Publisher", "RefusedError"]

log = logging.getLogger("feedsieve.kafka")

_RETRY_SECONDS = 0.25
# Without the ACL for one of these, every request would become a dead letter. So it waits, as in an outage.
_STAGE_OUTPUTS = ("scoring", "scored", "visible", "feeds")


class Publisher:
    def __init__(self, kafka: Writer, settings: Settings) -> None:
        self.trouble = Trouble()
        self._kafka = kafka
        self._settings = settings

    async def send(
        self,
        topic: str,
        key: bytes,
        value: bytes | None,
        headers: Headers | None = None,
        timestamp_ms: int | None = None,
        partition: int | None = None,
    ) -> Sent:
        name, alone = full_name(self._settings, topic), False
        message = Outgoing(name, key, value, headers or [], timestamp_ms, partition)
        with self.trouble.watching() as note:
            while True:
                try:
                    return await self._kafka.send(message, alone)
                except (RefusedError, UnavailableError) as error:
                    can_pass = isinstance(error, ForbiddenError) and topic in _STAGE_OUTPUTS
                    if isinstance(error, UnavailableError) or can_pass:
                        if note(problem := f"cannot write to {name} ({error})"):
                            log.warning("%s; trying again", problem)
                        await asyncio.sleep(_RETRY_SECONDS)
                    elif alone:
                        raise type(error)(f"Kafka refused {len(value or b''):,} bytes for {name}: {error}") from None
                    else:
                        alone = True  # Kafka refuses whole batches, so the fault may be a neighbour's

    async def send_all(self, topic: str, messages: Sequence[tuple[bytes, bytes, Headers]]) -> int:
        """Each is a key, a value and headers. One that succeeds at once costs no task. Gives the number sent."""
        name = full_name(self._settings, topic)
        tries = [self._kafka.send(Outgoing(name, *message, None), False) for message in messages]
        results = zip(messages, await asyncio.gather(*tries, return_exceptions=True), strict=True)
        again = [self.send(topic, *message) for message, result in results if not isinstance(result, Sent)]
        late = await asyncio.gather(*again, return_exceptions=True)
        return len(messages) - sum(not isinstance(result, Sent) for result in late)
