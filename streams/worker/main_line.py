"""The work of the four agents on the main line: run the stage, then publish what it gave."""

import logging

from feedsieve.streams.kafka.headers import write_headers
from feedsieve.streams.kafka.publisher import Publisher
from feedsieve.streams.monitoring.metrics import Metrics
from feedsieve.streams.pipeline.messages import Incoming, Outcome
from feedsieve.streams.pipeline.stages import Stage
from feedsieve.streams.worker.dead_letters import DeadLetterWriter
from feedsieve.streams.worker.outcomes import Work
from feedsieve.streams.worker.trace_sender import TraceSender

log = logging.getLogger("feedsieve.worker")


def main_line_work(
    name: str,
    stage: Stage,
    output: str,
    publisher: Publisher,
    letters: DeadLetterWriter,
    traces: TraceSender,
    metrics: Metrics,
) -> Work:
    async def work(message: Incoming) -> None:
        outcome = await stage(message)
        if message.judged:
            message.judged.set()
        for step in outcome.steps:
            if step.failure:
                await letters.write(name, message, step.failure, step.link.name)
        key = outcome.request.request_id.encode()
        await publisher.send(output, key, outcome.value, write_headers(message.attempt, message.traceparent))
        if outcome.steps:
            traces.add(name, message.attempt, outcome)
            metrics.observe(outcome)
        if log.isEnabledFor(logging.DEBUG):
            _log_counts(name, message, outcome)

    return work


def _log_counts(name: str, message: Incoming, outcome: Outcome) -> None:
    removed = {step.link.name: step.counts["removed"] for step in outcome.steps if step.counts["removed"]}
    log.debug(
        "%s kept %d and removed %d",
        name,
        outcome.kept_count,
        sum(removed.values()),
        extra={
            "request_id": outcome.request.request_id,
            "stage": name,
            "traceparent": message.traceparent,
            "kept": outcome.kept_count,
            "removed": removed,
        },
    )
