"""What becomes of a message: it is done, it waits and is tried again, or it is a dead letter."""

import asyncio
import logging
from collections.abc import Awaitable, Callable

from feedsieve.filters.engine.failures import Failure, failure_from
from feedsieve.schemas import BadInputError
from feedsieve.schemas.model.errors import SchemaNeededError
from feedsieve.streams.agents.app import Handler
from feedsieve.streams.agents.dead_letters import DeadLetterWriter
from feedsieve.streams.errors import UnavailableError
from feedsieve.streams.kafka.publisher import RefusedError
from feedsieve.streams.kafka.registry import Registry
from feedsieve.streams.monitoring.metrics import Metrics
from feedsieve.streams.monitoring.trouble import Trouble
from feedsieve.streams.pipeline.messages import Incoming, ScorerFailedError
from feedsieve.streams.timing import now_ms

log = logging.getLogger("feedsieve.worker")

Work = Callable[[Incoming], Awaitable[object]]

_RETRY_SECONDS = 0.25


class ExpiredError(Exception):
    """The request has waited for so long that nobody wants its feed."""


def unless_expired(work: Work, max_wait_seconds: float) -> Work:
    async def work_in_time(message: Incoming) -> None:
        # A replay keeps its first time, and someone asked for it.
        if (waited := (now_ms() - message.timestamp_ms) / 1000) > max_wait_seconds and message.attempt == 1:
            raise ExpiredError(f"it waited for {waited:.1f} s, over worker.max_wait_seconds of {max_wait_seconds:g}")
        await work(message)

    return work_in_time if max_wait_seconds else work


def ending_of(error: Exception) -> Failure:
    match error:
        case BadInputError():
            return Failure("bad_input", str(error))
        case RefusedError():
            return Failure("refused", str(error))
        case ExpiredError():
            return Failure("expired", str(error))
        case ScorerFailedError():
            return error.failure
    return failure_from("stage_failed", error)


def never_losing(
    stage: str, work: Work, registry: Registry, letters: DeadLetterWriter, metrics: Metrics, trouble: Trouble
) -> Handler:
    async def attempt(message: Incoming) -> None:
        if message.damage:
            raise BadInputError(message.damage)
        while True:
            try:
                await work(message)
                return
            except SchemaNeededError as needed:
                await registry.supply(needed)

    async def handle(message: Incoming, may_wait: Callable[[], bool]) -> bool:
        with trouble.watching() as note:
            while True:
                try:
                    await attempt(message)
                except UnavailableError as error:
                    if note(problem := f"{stage} waits: {error}"):
                        log.warning("%s", problem, extra={"stage": stage})
                    await asyncio.sleep(_RETRY_SECONDS)
                    if may_wait():
                        continue
                    return False
                except Exception as error:
                    await letters.write(message.stage or stage, message, ending_of(error))
                metrics.messages.labels(message.stage or stage).inc()
                return True

    return handle
