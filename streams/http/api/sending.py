"""Publishes for a caller who waits. Kafka's absence is a 503, and not a missed deadline."""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Callable, Iterable
from time import monotonic

from feedsieve.streams.errors import UnavailableError
from feedsieve.streams.http.api.errors import CallError
from feedsieve.streams.kafka.headers import Headers
from feedsieve.streams.kafka.interface import ForbiddenError, RefusedError, Sent
from feedsieve.streams.kafka.publisher import Publisher
from feedsieve.streams.pipeline.time_limit import DEADLINE

# Of the time that is left, so that this ends before the call's own deadline does.
_SHARE = 0.9


class Sender:
    def __init__(self, publisher: Publisher, kafka_problem: Callable[[], str | None], seconds: float) -> None:
        self._seconds = seconds
        self._publisher = publisher
        self._kafka_problem = kafka_problem

    async def send(
        self, topic: str, messages: Iterable[tuple[bytes, bytes | None]], headers: Headers | None = None
    ) -> list[Sent]:
        async with self.waiting_for_kafka():
            sends = (self._publisher.send(topic, key, value, headers) for key, value in messages)
            results = await asyncio.gather(*sends, return_exceptions=True)
        for error in (result for result in results if isinstance(result, BaseException)):
            if isinstance(error, ForbiddenError):  # it passes once the ACL is there
                raise UnavailableError(str(error))
            raise CallError(413, str(error)) if isinstance(error, RefusedError) else error
        return [result for result in results if isinstance(result, Sent)]

    @contextlib.asynccontextmanager
    async def waiting_for_kafka(self) -> AsyncIterator[None]:
        if problem := self._kafka_problem():
            raise UnavailableError(problem)
        try:
            async with asyncio.timeout(min(self._seconds, _SHARE * (DEADLINE.get() - monotonic()))):
                yield
        except TimeoutError:
            raise UnavailableError("Kafka has not taken it in time, though it may yet; send it again") from None
