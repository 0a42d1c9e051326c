"""What becomes of a message: it is done, it waits and is tried again, or it is a dead letter."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from typing import get_args

from feedsieve.filters.chain import Failure, failure_from
from feedsieve.schemas import BadInputError
from feedsieve.schemas.errors import SchemaNeededError
from feedsieve.schemas.records import FailureKind
from feedsieve.streams.errors import UnavailableError
from feedsieve.streams.kafka.publisher import RefusedError
from feedsieve.streams.kafka.registry import Registry
from feedsieve.streams.monitoring.metrics import Metrics
from feedsieve.streams.monitoring.throttle import Throttle
from feedsieve.streams.pipeline.messages import Incoming
from feedsieve.streams.worker.app import Handler
from feedsieve.streams.worker.damaged_batches import DamagedRecord
from feedsieve.streams.worker.dead_letters import DeadLetterWriter

log = logging.getLogger("feedsieve.worker")

Work = Callable[[Incoming], Awaitable[None]]

_RETRY_SECONDS = 0.25


async def with_schemas(work: Work, message: Incoming, registry: Registry) -> None:
    if isinstance(message.value, DamagedRecord):
        message.value = None
        raise BadInputError("its Kafka batch is unreadable: a wrong checksum, or a header name that is not UTF-8")
    while True:
        try:
            return await work(message)
        except SchemaNeededError as needed:
            await registry.supply(needed)


def never_losing(stage: str, work: Work, registry: Registry, letters: DeadLetterWriter, metrics: Metrics) -> Handler:
    warnings, handled = Throttle(seconds=5), metrics.messages.labels(stage)
    for kind in get_args(FailureKind):
        metrics.dead_letters.labels(stage, kind)  # at 0 from the start, or rate() would miss the first

    async def handle(message: Incoming, may_wait: Callable[[], bool]) -> bool:
        while True:
            try:
                await with_schemas(work, message, registry)
            except UnavailableError as error:
                if warnings.allows(stage):
                    log.warning("%s waits: %s", stage, error, extra={"stage": stage})
                await asyncio.sleep(_RETRY_SECONDS)
                if may_wait():
                    continue
                return False
            except BadInputError as error:
                await letters.write(stage, message, Failure("bad_input", str(error)))
            except RefusedError as error:
                await letters.write(stage, message, Failure("refused", str(error)))
            except Exception as error:
                await letters.write(stage, message, failure_from("stage_failed", error))
            handled.inc()
            return True

    return handle
