"""POST /v1/check"""

import logging

from aiohttp import web

from feedsieve.schemas.codec import to_json_line
from feedsieve.schemas.model.errors import SchemaNeededError
from feedsieve.streams.http.api.bodies import body_of
from feedsieve.streams.http.api.feeds import in_avro
from feedsieve.streams.kafka.session import KafkaSession
from feedsieve.streams.monitoring.metrics import Metrics
from feedsieve.streams.monitoring.throttle import Throttle
from feedsieve.streams.pipeline.messages import Incoming
from feedsieve.streams.pipeline.stages import Stages
from feedsieve.streams.timing import now_ms

log = logging.getLogger("feedsieve.api")


class Checks:
    """A check leaves no dead letter, so a filter's failure shows only in its answer, the log and the metrics."""

    def __init__(self, session: KafkaSession, stages: Stages, metrics: Metrics) -> None:
        self._session = session
        self._stages = stages
        self._metrics = metrics
        self._throttle = Throttle(10)

    async def post(self, request: web.Request) -> web.Response:
        message = Incoming(await in_avro(await body_of(request), self._session), now_ms())
        while True:
            try:
                checked, failures = await self._stages.check(message)
                break
            except SchemaNeededError as needed:
                await self._session.registry.supply(needed)
        for name, failure in failures.items():
            self._metrics.count_failure(name, failure)
            if self._throttle.allows(name):
                log.warning("%s failed in a check: %s", name, failure.summary)
        return web.json_response(text=to_json_line(checked))
