"""Takes a request through one stage or several, with their dead letters, traces and metrics."""

import logging
from collections.abc import Awaitable, Callable, Sequence

from feedsieve.filters.engine.failures import Failure
from feedsieve.schemas.model.errors import SchemaNeededError
from feedsieve.streams.agents.cpu_turns import CpuTurns
from feedsieve.streams.agents.stage_list import MAIN_LINE_TOPICS
from feedsieve.streams.agents.trace_sender import TraceSender
from feedsieve.streams.kafka.headers import feed_header, write_headers
from feedsieve.streams.kafka.interface import RefusedError
from feedsieve.streams.kafka.session import KafkaSession
from feedsieve.streams.monitoring.metrics import Metrics
from feedsieve.streams.monitoring.throttle import Throttle
from feedsieve.streams.pipeline.messages import Incoming, Outcome
from feedsieve.streams.pipeline.stages import Stages
from feedsieve.streams.pipeline.time_limit import check_deadline

log = logging.getLogger("feedsieve.worker")

WriteLetter = Callable[[str, Incoming, Failure, str | None], Awaitable[None]]
Send = Callable[..., Awaitable[object]]


class MainLine:
    """`send` and `write_letter` return when the request may go on: for Kafka's requests, once Kafka has it."""

    def __init__(
        self,
        stages: Stages,
        session: KafkaSession,
        traces: TraceSender,
        metrics: Metrics,
        turns: CpuTurns | None,
        send: Send,
        write_letter: WriteLetter,
    ) -> None:
        self._stages = stages.by_name
        self._registry = session.registry
        self._traces = traces
        self._metrics = metrics
        self._turns = turns
        self._send = send
        self._write_letter = write_letter
        self._refusals = Throttle(10)

    async def run(self, route: Sequence[str], message: Incoming) -> Outcome:
        """Only the last stage publishes. A dead letter holds `message`, to redo them all."""
        *before, last = route
        handed = message
        for name in before:
            outcome = await self._judge(name, handed, message)
            self._observe(name, message, outcome)
            self._metrics.messages.labels(name).inc()
            handed = message.after(outcome)
        outcome = await self._judge(last, handed, message)
        value = await self._registry.with_schemas(lambda: outcome.value)
        if message.judged:
            message.judged.set()
        headers = write_headers(message.attempt, message.traceparent, message.call)
        if message.call and outcome.feed:
            headers.append(feed_header(outcome.feed))
        key = outcome.request.request_id.encode()
        await self._send(MAIN_LINE_TOPICS[last][1], key, value, headers)
        self._observe(last, message, outcome)
        if outcome.decision:
            await self._send_decision(key, outcome.decision)
        return outcome

    async def _send_decision(self, key: bytes, decision: bytes) -> None:
        """After its feed, which it must not delay. A refusal cannot fail a request that has been answered."""
        try:
            await self._send("decisions", key, decision, [])
        except RefusedError as error:
            self._metrics.decisions_lost.inc()
            if self._refusals.allows("decision"):
                log.error("a decision is lost: %s", error)

    async def _judge(self, name: str, handed: Incoming, message: Incoming) -> Outcome:
        message.stage = name
        if self._turns:
            await self._turns.take()
        check_deadline()
        while True:
            try:
                outcome = await self._stages[name](handed)
                break
            except SchemaNeededError as needed:
                await self._registry.supply(needed)
        for filter_name, failure in outcome.failures():
            await self._write_letter(name, message, failure, filter_name)
        return outcome

    def _observe(self, name: str, message: Incoming, outcome: Outcome) -> None:
        if outcome.reports or outcome.failure:
            self._traces.add(name, message.attempt, outcome)
            self._metrics.observe(outcome.context, outcome.reports, outcome.feed)
        if log.isEnabledFor(logging.DEBUG):
            _log_counts(name, message, outcome)


def _log_counts(name: str, message: Incoming, outcome: Outcome) -> None:
    removed = {one.step.name: one.counts["removed"] for one in outcome.reports if one.counts["removed"]}
    log.debug(
        "%s kept %d and removed %d",
        name,
        len(outcome.kept),
        sum(removed.values()),
        extra={
            "request_id": outcome.request.request_id,
            "stage": name,
            "traceparent": message.traceparent,
            "kept": len(outcome.kept),
            "removed": removed,
        },
    )
