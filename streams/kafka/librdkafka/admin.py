"""The admin client, which is made anew while its calls fail.

After a broker's restart librdkafka's may never connect again, and a new one does.
"""

import asyncio
import concurrent.futures
import contextlib
import time
from collections.abc import Collection, Mapping
from typing import Any

from confluent_kafka import KafkaError, KafkaException
from confluent_kafka.admin import AdminClient

from feedsieve.streams.errors import UnavailableError
from feedsieve.streams.kafka.interface import RefusedError
from feedsieve.streams.kafka.librdkafka.threads import PollingThread

_RENEW_SECONDS = 10
# No call takes longer, and a client must outlive its calls.
_LINGER_SECONDS = 30
_NOT_ALLOWED = (KafkaError.INVALID_REPLICATION_FACTOR, KafkaError.INVALID_CONFIG, KafkaError.POLICY_VIOLATION)


class Admin:
    def __init__(self, options: dict[str, Any]) -> None:
        self.client: Any = AdminClient(options)
        self._options = options
        self._renew_at = time.monotonic() + _RENEW_SECONDS

    async def answer(self, future: concurrent.futures.Future[Any]) -> Any:
        return (await self.answers({None: future}))[None]

    async def answers(
        self, futures: Mapping[Any, concurrent.futures.Future[Any]], ignored: Collection[int] = ()
    ) -> Any:
        results = await asyncio.gather(*map(asyncio.wrap_future, futures.values()), return_exceptions=True)
        answers = {}
        for key, result in zip(futures, results, strict=True):
            if not isinstance(result, BaseException):
                answers[key] = result
            elif not isinstance(result, KafkaException):
                raise result
            elif (code := result.args[0].code()) not in ignored:
                # librdkafka's own errors are negative, and a broker's show that the client is connected.
                if code < 0 and time.monotonic() > self._renew_at:
                    self._renew_at = time.monotonic() + _RENEW_SECONDS
                    PollingThread("admin", self._renew)
                raise (RefusedError if code in _NOT_ALLOWED else UnavailableError)(result.args[0].str())
        return answers

    def _renew(self) -> None:
        """In a thread, since making a client may wait for a token, and freeing one waits for its threads."""
        with contextlib.suppress(Exception):
            self.client, old = AdminClient(self._options), self.client
            time.sleep(_LINGER_SECONDS)
            del old
