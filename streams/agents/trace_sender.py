"""Publishes traces in the background and in batches. A trace never holds up a feed."""

import asyncio
import contextlib

from feedsieve.streams.kafka.headers import SENT_AT
from feedsieve.streams.kafka.session import KafkaSession
from feedsieve.streams.monitoring.metrics import Metrics
from feedsieve.streams.pipeline.messages import Outcome
from feedsieve.streams.pipeline.tracing import encoded_trace, is_sampled

_BATCH_SECONDS = 0.2
_MAX_WAITING_BYTES = 2**24


class TraceSender:
    def __init__(self, session: KafkaSession, metrics: Metrics) -> None:
        self._session = session
        self._metrics = metrics
        self._waiting: list[tuple[bytes, int, bytes, int]] = []
        self._waiting_bytes = 0

    def add(self, stage: str, attempt: int, outcome: Outcome) -> None:
        request_id = outcome.request.request_id
        if not is_sampled(request_id, self._session.settings.traces.sample_rate):
            return
        if self._waiting_bytes > _MAX_WAITING_BYTES:
            self._metrics.traces_dropped.inc()
            return
        version, body = encoded_trace(stage, attempt, outcome)
        self._waiting.append((request_id.encode(), version, body, outcome.request.sent_at_ms))
        self._waiting_bytes += len(body)

    async def run(self) -> None:
        while True:
            await asyncio.sleep(_BATCH_SECONDS)
            await asyncio.shield(self.flush())

    async def flush(self) -> None:
        traces, self._waiting, self._waiting_bytes = self._waiting, [], 0
        for version in {version for _, version, _, _ in traces}:
            own, sent = [trace for trace in traces if trace[1] == version], 0
            with contextlib.suppress(Exception):
                sent = await self._send(own, version)
            self._metrics.traces_dropped.inc(len(own) - sent)

    async def _send(self, traces: list[tuple[bytes, int, bytes, int]], version: int) -> int:
        header = await self._session.registry.with_schemas(lambda: self._session.codec.header("trace", version))
        messages = [(key, header + body, [(SENT_AT, b"%d" % sent_at_ms)]) for key, _, body, sent_at_ms in traces]
        return await self._session.publisher.send_all("traces", messages)
