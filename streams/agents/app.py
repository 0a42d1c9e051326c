"""A stage's Faust app and agent.

Each stage is its own app, and so its own consumer group. Stages can then be spread over workers in any
way with no offsets lost, and one that waits for Redis holds up no other.

Faust's own consumer can commit past an unfinished message when acks come out of order, crashes the app when a
commit fails, and lets a busy partition wait 1.5 s behind idle ones. So ours hand the agent its events.
"""

import asyncio
import contextlib
import logging
from collections.abc import Awaitable, Callable, Iterable
from time import monotonic
from typing import Any, cast

import faust
from faust.tables import TableManager
from faust.types import TP
from faust.types.tuples import ConsumerMessage

from feedsieve.streams.pipeline.messages import Incoming

# Returns true once the message is safely dealt with. While a service is away it waits for as long as its
# second argument allows, and then returns false.
Handler = Callable[[Incoming, Callable[[], bool]], Awaitable[bool]]
Job = Callable[[], Awaitable[None]]


class _NoTables(TableManager):
    async def wait_until_tables_registered(self) -> None:
        """Our tables are in Redis."""


class _App(faust.App):
    """Agents and topics only: no web server, data folder, leader topic or producer of Faust's."""

    logger = logging.getLogger("faust.app")

    def on_init_dependencies(self) -> Iterable[Any]:
        return [self.agents, self.topics]

    async def on_first_start(self) -> None:
        pass

    async def on_start(self) -> None:
        self.finalize()

    async def on_started(self) -> None:
        pass

    async def on_stop(self) -> None:
        pass


class Agent:
    """Runs up to `concurrency` jobs at a time. To Faust, it is the app's consumer."""

    def __init__(self, group: str, topic: str, concurrency: int) -> None:
        loop = asyncio.get_running_loop()
        self._topic = topic
        self._concurrency = concurrency
        self._jobs: dict[ConsumerMessage, Job] = {}
        self._assigned: set[TP] = set()
        self._acked = asyncio.Event()
        self._has_started = asyncio.Event()
        self._crashed: asyncio.Future[None] = loop.create_future()
        # Faust's streams note each message that they hand out here.
        self.unacked = self._unacked_messages = set[ConsumerMessage]()
        self._app: Any = _App(
            group,
            key_serializer="raw",
            value_serializer="raw",
            stream_buffer_maxsize=2 * concurrency + 2,
            TableManager=_NoTables,
            loop=loop,
        )
        self._app.consumer = cast(Any, self)
        source = self._app.topic(topic, allow_empty=True)
        self._app.agent(source, name=group, concurrency=concurrency, use_reply_headers=False)(self._agent)

    async def run_beside(self, feed: Job) -> None:
        """Until `feed`, which submits the jobs, ends, or a job raises."""
        await self._app.start()
        self._app.flow_control.resume()
        await self._has_started.wait()
        feeding = asyncio.ensure_future(feed())
        try:
            done, _ = await asyncio.wait([feeding, self._crashed], return_when=asyncio.FIRST_COMPLETED)
            done.pop().result()
        finally:
            feeding.cancel()
            await asyncio.wait([feeding])
            await self._app.stop()

    async def assign(self, partitions: Iterable[int]) -> None:
        """Beside the earlier ones. Faust is never told that one has gone, since we decide what it gets."""
        self._assigned.update(TP(self._topic, partition) for partition in partitions)
        await self._app.topics.on_partitions_assigned(self._assigned)

    async def until_free(self) -> None:
        while len(self._jobs) >= self._concurrency:
            await self._next_ack()

    async def until_present_jobs_end(self, seconds: float) -> None:
        present = set(self._jobs)
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                while not present.isdisjoint(self._jobs):
                    await self._next_ack()

    async def submit(self, partition: int, offset: int, job: Job) -> None:
        message = ConsumerMessage(
            *(self._topic, partition, offset, 0, 0, None, None, None, None),
            time_in=monotonic(),
            generation_id=self._app.consumer_generation_id,
        )
        self._jobs[message] = job
        await self._app.topics.on_message(message)

    def longest_wait(self) -> float:
        return monotonic() - min((message.time_in or 0 for message in self._jobs), default=monotonic())

    def ack(self, message: ConsumerMessage) -> bool:
        """Faust calls this when an event is acked."""
        message.acked = True
        self.unacked.discard(message)
        del self._jobs[message]
        self._acked.set()
        return True

    async def subscribe(self, topics: Iterable[str]) -> None:
        """Faust calls this once its agents have started."""
        self._has_started.set()

    def on_buffer_full(self, tp: TP) -> None:
        """Faust's queue is larger than what we let in, so its pressure calls need no answer."""

    on_buffer_drop = on_buffer_full

    async def _next_ack(self) -> None:
        self._acked.clear()
        await self._acked.wait()

    async def _agent(self, stream: Any) -> None:
        # Without noack(), Faust acks an event even when the agent raised or was cancelled.
        async for event in stream.noack().events():
            try:
                await self._jobs[event.message]()
                event.ack()
            except Exception as error:
                self._crash(error)
            except asyncio.CancelledError as error:
                if (task := asyncio.current_task()) and task.cancelling():
                    raise
                self._crash(RuntimeError("what a job waited for was cancelled").with_traceback(error.__traceback__))

    def _crash(self, error: Exception) -> None:
        """Faust would restart the agent, and the partition would never commit again."""
        if not self._crashed.done():
            self._crashed.set_exception(error)
