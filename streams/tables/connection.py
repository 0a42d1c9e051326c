"""One Redis connection, shared by everything in flight.

Calls made at the same moment travel as one pipeline. After a failure, calls fail at once, with no
timeout to wait out, until a probe finds Redis answering again.
"""

import asyncio
import contextlib
import logging
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, Self

import hiredis
from redis import exceptions
from redis.asyncio import ConnectionPool

from feedsieve.config import Settings
from feedsieve.config.settings import address_of
from feedsieve.streams.errors import UnavailableError
from feedsieve.streams.monitoring.throttle import Throttle
from feedsieve.streams.timing import PatientTimeout

log = logging.getLogger("feedsieve.redis")

Command = tuple[str | bytes | int | float, ...]

# The version of every stored format is in its key.
_FORMAT = "v1"
_PROBE_SECONDS = 0.25
# Nobody waits for a probe, and one that gave up sooner would pile up slow DNS lookups.
_PROBE_TIMEOUT_SECONDS = 10
# Several times faster than through redis-py, which first encodes each argument in Python.
_pack: Callable[[Any], bytes] = hiredis.pack_command


@cache
def script(*names: str) -> Command:
    """The start of an EVAL of these files. Sending the source each time survives restarts and SCRIPT FLUSH."""
    lines = "".join((Path(__file__).parent / "lua" / f"{name}.lua").read_text() for name in names).splitlines()
    return "EVAL", "\n".join(line.strip() for line in lines if not line.lstrip().startswith("--")).encode()


class Redis:
    def __init__(self, settings: Settings) -> None:
        redis = settings.redis
        self.prefix = f"{redis.key_prefix or settings.kafka.topic_prefix}{_FORMAT}:"
        self.problem: str | None = None
        self._address = address_of(redis.url)
        self._timeout = redis.timeout_seconds
        options: dict[str, Any] = {"protocol": 2, "socket_timeout": None, "socket_read_size": 2**18}
        if redis.password:
            options["password"] = redis.password.get_secret_value()
        if redis.ca_file:
            options["ssl_ca_certs"] = redis.ca_file
        self._connection: Any = ConnectionPool.from_url(redis.url.get_secret_value(), **options).make_connection()  # type: ignore[no-untyped-call]
        self._calls: list[tuple[list[bytes], asyncio.Future[list[Any]]]] = []
        self._has_calls = asyncio.Event()
        self._wants_new_connection = False
        self._demotions = Throttle(seconds=_PROBE_SECONDS)

    async def __aenter__(self) -> Self:
        if problem := await self._probe(max(self._timeout, 3)):
            raise UnavailableError(
                f"{problem}; start it (`feedsieve services up`) or check FEEDSIEVE_REDIS_URL and [redis]"
            )
        self._task = asyncio.create_task(self._serve())
        return self

    async def __aexit__(self, *_: object) -> None:
        self._task.cancel()
        with contextlib.suppress(asyncio.CancelledError):
            await self._task
        await self._connection.disconnect(nowait=True)

    async def call(self, *commands: Command) -> list[Any]:
        """The replies, after one round trip."""
        if self.problem:
            raise UnavailableError(self.problem)
        replies: asyncio.Future[list[Any]] = asyncio.get_running_loop().create_future()
        self._calls.append((list(map(_pack, commands)), replies))
        self._has_calls.set()
        return await replies

    async def one(self, *command: str | bytes | int | float) -> Any:
        return (await self.call(command))[0]

    async def values(self, keys: list[str]) -> dict[str, bytes | None]:
        return dict(zip(keys, await self.one("MGET", *keys), strict=True)) if keys else {}

    def reconnect(self) -> None:
        """Before the next call. After a failover only a new connection reaches the new primary."""
        self._wants_new_connection = True

    async def _serve(self) -> None:
        while True:
            await self._has_calls.wait()
            self._has_calls.clear()
            calls, self._calls = self._calls, []
            try:
                replies = iter(await self._round_trip([c for commands, _ in calls for c in commands], self._timeout))
            except Exception as error:
                await self._ride_out(calls, self._describe(error))
                continue
            for commands, waiter in calls:
                self._answer(waiter, [next(replies) for _ in commands])

    def _answer(self, waiter: asyncio.Future[list[Any]], replies: list[Any]) -> None:
        if waiter.done():
            return None
        for reply in replies:
            if isinstance(reply, Exception):
                return waiter.set_exception(UnavailableError(f"Redis at {self._address} refused: {str(reply)[:80]}"))
        waiter.set_result(replies)

    async def _ride_out(self, calls: list[tuple[Any, asyncio.Future[list[Any]]]], problem: str) -> None:
        self.problem = problem
        log.error("%s; lookups fail and table writes wait until it is back", problem)
        for _, waiter in calls + self._calls:
            if not waiter.done():
                waiter.set_exception(UnavailableError(problem))
        self._calls = []
        while await self._probe(_PROBE_TIMEOUT_SECONDS):  # noqa: ASYNC110 - polling is the only way to know
            await asyncio.sleep(_PROBE_SECONDS)
        self.problem = None
        log.info("Redis at %s is back", self._address)

    async def _probe(self, timeout: float) -> str | None:
        try:
            (reply,) = await self._round_trip([_pack(("PING",))], timeout)
        except Exception as error:
            return self._describe(error)
        return self._describe(reply) if isinstance(reply, Exception) else None

    async def _round_trip(self, commands: list[bytes], timeout: float) -> list[Any]:
        async with PatientTimeout(timeout):
            if self._wants_new_connection:
                self._wants_new_connection = False
                await self._connection.disconnect(nowait=True)
            if self._connection.is_connected:
                # The server may have closed an idle connection. Every command of ours is safe to repeat.
                with contextlib.suppress(exceptions.ConnectionError):
                    return await self._exchange(commands)
            return await self._exchange(commands)

    async def _exchange(self, commands: list[bytes]) -> list[Any]:
        connection = self._connection
        replies: list[Any] = []
        try:
            await connection.send_packed_command(commands, check_health=False)
            for _ in commands:
                try:
                    replies.append(await connection.read_response())
                except exceptions.ResponseError as error:
                    replies.append(error)
                    if _is_from_a_replica(error) and self._demotions.allows(None):
                        self.reconnect()
        except BaseException:
            await connection.disconnect(nowait=True)
            raise
        return replies

    def _describe(self, error: Exception) -> str:
        if isinstance(error, exceptions.AuthenticationError):
            cause = "the password is wrong or missing"
        else:
            cause = "no answer in time" if isinstance(error, TimeoutError) else str(error).rstrip(".")[:200]
        return f"cannot reach Redis at {self._address} ({cause})"


def _is_from_a_replica(error: Exception) -> bool:
    """Redis 6 wraps a script's error in words of its own."""
    return isinstance(error, exceptions.ReadOnlyError | exceptions.MasterDownError) or "READONLY" in str(error)
