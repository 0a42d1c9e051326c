"""One connection to one Redis server, shared by everything in flight.

Calls made at the same moment travel as one pipeline, and bulk work in several. After a failure, calls fail at once,
with no timeout to wait out, until a probe finds the server answering again.
"""

import asyncio
import contextlib
import logging
from collections.abc import Mapping, Sequence
from typing import Any

from redis import exceptions
from redis.asyncio import ConnectionPool

from feedsieve.streams.errors import UnavailableError
from feedsieve.streams.monitoring.throttle import Throttle
from feedsieve.streams.redis.waiting_calls import Call, Command, Part, Replies, WaitingCalls, pack
from feedsieve.streams.timing import PatientTimeout, cancel_for_good

log = logging.getLogger("feedsieve.redis")

_PROBE_SECONDS = 0.25
# Nobody waits for a probe, and one that gave up sooner would pile up slow DNS lookups.
_PROBE_TIMEOUT_SECONDS = 10
# One command cannot be cut, so a round trip gets the timeout once more for each of these that it holds.
_BYTES_PER_TIMEOUT = 2**19


class Link:
    def __init__(self, options: Mapping[str, Any], address: str, timeout: float) -> None:
        """`options` are those of a redis-py connection."""
        self.address = address
        self.problem: str | None = None
        self._timeout = timeout
        self._connection: Any = ConnectionPool(**options).make_connection()  # type: ignore[no-untyped-call]
        self._calls = WaitingCalls()
        self._in_flight: list[tuple[Call, Part]] = []
        self._has_calls = asyncio.Event()
        self._wants_new_connection = False
        self._demotions = Throttle(seconds=_PROBE_SECONDS)
        self._task = asyncio.create_task(self._serve())

    @property
    def is_busy(self) -> bool:
        return bool(self._calls or self._in_flight)

    async def mode(self) -> bytes:
        """What kind of server it is. Call it before anything is sent. HELLO needs no permission."""
        try:
            ping, hello = await self._round_trip([pack(("PING",)), pack(("HELLO", 2))], max(self._timeout, 3))
        except Exception as error:
            raise UnavailableError(self._describe(error)) from None
        if not _serves_reads(ping):
            raise UnavailableError(self._describe(ping))
        # A proxy may not know HELLO.
        return bytes(hello[hello.index(b"mode") + 1]) if isinstance(hello, list) and b"mode" in hello else b"standalone"

    def send(self, commands: Sequence[Command]) -> Replies:
        """A reply for each command, which is an exception if it was refused or got no answer."""
        replies: Replies = asyncio.get_running_loop().create_future()
        if self.problem or not commands:
            replies.set_result([UnavailableError(self.problem)] * len(commands))
        else:
            self._calls.add(commands, replies)
            self._has_calls.set()
        return replies

    def reconnect(self) -> None:
        """Before the next call. After a failover only a new connection reaches the new primary."""
        self._wants_new_connection = True

    async def close(self) -> None:
        self._fail(f"the connection to Redis at {self.address} is closed")
        await cancel_for_good(self._task)
        await self._connection.disconnect(nowait=True)

    async def _serve(self) -> None:
        while True:
            if not self._calls:
                self._has_calls.clear()
                await self._has_calls.wait()
            turn = self._in_flight = self._calls.take_a_turn()
            timeout = self._timeout * (1 + sum(part.size for _, part in turn) // _BYTES_PER_TIMEOUT)
            try:
                replies = iter(await self._round_trip([one for _, part in turn for one in part.commands], timeout))
            except Exception as error:
                await self._ride_out(self._describe(error))
                continue
            for call, part in turn:
                call.answer([next(replies) for _ in part.commands])
            self._in_flight = []

    def _fail(self, problem: str) -> None:
        self.problem = problem
        for call in [call for call, _ in self._in_flight] + self._calls.take_all():
            call.fail(UnavailableError(problem))
        self._in_flight = []

    async def _ride_out(self, problem: str) -> None:
        self._fail(problem)
        log.error("%s; its lookups fail and its table writes wait until it is back", problem)
        while not await self._answers():  # noqa: ASYNC110 - polling is the only way to know
            await asyncio.sleep(_PROBE_SECONDS)
        self.problem = None
        log.info("Redis at %s is back", self.address)

    async def _answers(self) -> bool:
        try:
            (reply,) = await self._round_trip([pack(("PING",))], _PROBE_TIMEOUT_SECONDS)
        except Exception:
            return False
        return _serves_reads(reply)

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
                    replies.append(RefusalError(self.address, error))
                    if _is_from_a_replica(error) and self._demotions.allows(None):
                        self.reconnect()
        except BaseException:
            await connection.disconnect(nowait=True)
            raise
        return replies

    def _describe(self, error: BaseException) -> str:
        return f"cannot reach Redis at {self.address} ({cause_of(error)})"


class RefusalError(UnavailableError):
    def __init__(self, address: str, answer: exceptions.ResponseError) -> None:
        super().__init__(f"Redis at {address} refused: {str(answer)[:80]}")
        self.answer = answer


def cause_of(error: BaseException) -> str:
    if isinstance(error, RefusalError):
        error = error.answer
    if isinstance(error, exceptions.AuthenticationError):
        return "the password is wrong or missing"
    is_late = isinstance(error, TimeoutError | exceptions.TimeoutError)
    return "no answer in time" if is_late else str(error).rstrip(".")[:200]


def _serves_reads(ping: object) -> bool:
    """A Redis that cannot save refuses PING along with writes, and an ACL may leave PING out."""
    if not isinstance(ping, RefusalError):
        return True
    return isinstance(ping.answer, exceptions.NoPermissionError) or str(ping.answer).startswith("MISCONF")


def _is_from_a_replica(error: Exception) -> bool:
    """Redis 6 wraps a script's error in words of its own."""
    return isinstance(error, exceptions.ReadOnlyError | exceptions.MasterDownError) or "READONLY" in str(error)
