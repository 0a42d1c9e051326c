"""A stage's Faust app and agent.

Each stage is its own app, and so its own consumer group. Stages can then be spread over workers in any
way with no offsets lost, and one that waits for Redis holds up no other.
"""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Iterable
from typing import Any

import faust
from faust.tables import TableManager

from feedsieve.config import Settings
from feedsieve.streams.kafka.headers import read_headers
from feedsieve.streams.kafka.topics import full_name
from feedsieve.streams.pipeline.messages import Incoming
from feedsieve.streams.worker.consumer import Consumer

# Returns true once the message is safely dealt with. While a service is away it waits for as long as its
# second argument allows, and then returns false.
Handler = Callable[[Incoming, Callable[[], bool]], Awaitable[bool]]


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


class StageAgent:
    def __init__(self, settings: Settings, stage: str, topic: str, concurrency: int, handle: Handler) -> None:
        self.stage = stage
        self._handle = handle
        self._app: Any = _App(
            full_name(settings, stage),
            # Raw, since Faust skips a message that its own serializer cannot read.
            key_serializer="raw",
            value_serializer="raw",
            stream_buffer_maxsize=2 * concurrency + 2,
            TableManager=_NoTables,
            loop=asyncio.get_running_loop(),
        )
        self.consumer = self._app.consumer = Consumer(self._app, settings, full_name(settings, topic), concurrency)
        source = self._app.topic(full_name(settings, topic), allow_empty=True)
        self._app.agent(source, name=stage, concurrency=concurrency, use_reply_headers=False)(self._agent)
        self._crashed: asyncio.Future[None] = asyncio.get_running_loop().create_future()

    async def run(self, stopping: asyncio.Event) -> None:
        await self._app.start()
        self._app.flow_control.resume()
        consuming = asyncio.create_task(self.consumer.run(stopping))
        try:
            done, _ = await asyncio.wait([consuming, self._crashed], return_when=asyncio.FIRST_COMPLETED)
            done.pop().result()
        finally:
            consuming.cancel()
            await self._app.stop()

    async def _agent(self, stream: Any) -> None:
        # Without noack(), Faust acks an event even when the agent raised or was cancelled.
        async for event in stream.noack().events():
            try:
                if await self._process(event.message):
                    event.ack()
                else:
                    self.consumer.give_back(event.message)
            except Exception as error:
                # Faust would restart the agent, and the partition would never commit again.
                if not self._crashed.done():
                    self._crashed.set_exception(error)
            del event  # an idle agent should not hold on to its last message

    async def _process(self, message: Any) -> bool:
        if not self.consumer.owns(message):
            return False
        attempt, traceparent = read_headers(message.headers)
        incoming = Incoming(
            message.value,
            round(message.timestamp * 1000),
            message.key,
            attempt,
            traceparent,
            message.topic,
            message.partition,
            message.offset,
        )
        return await self._handle(incoming, lambda: self.consumer.may_wait_for(message))
