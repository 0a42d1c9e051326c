"""The whole pipeline with no Kafka and no Redis."""

import asyncio
import warnings
from collections.abc import Awaitable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypedDict, TypeVar

from feedsieve.config import Settings, load_settings
from feedsieve.filters.engine.failures import failure_from
from feedsieve.filters.engine.findings import Group
from feedsieve.filters.engine.steps import Report
from feedsieve.schemas import BadInputError, Checked, Feed, Id
from feedsieve.schemas.codec import Codec
from feedsieve.schemas.model.records import Record
from feedsieve.streams.codecs import build_codec
from feedsieve.streams.pipeline.messages import CHECK, Incoming, ScorerFailedError
from feedsieve.streams.pipeline.stages import Stages
from feedsieve.streams.tables.encoder import Encoder
from feedsieve.streams.tables.memory import MemoryTables
from feedsieve.streams.timing import now_ms

Answer = TypeVar("Answer")


class Removed(TypedDict):
    tweet_id: Id
    filter: str
    reason: str


@dataclass
class Result:
    feed: Feed
    removed: list[Removed]
    shadowed: list[Removed]  # what filters and rules in shadow would have removed, or warned of
    errors: dict[str, str]  # by filter
    decision: Record | None = None  # what would go to the `decisions` topic


class InMemoryPipeline:
    """Remembers what it served, as a worker does. In place of an outside scorer it runs the baseline one."""

    def __init__(self, settings: Settings | None = None) -> None:
        settings = settings or load_settings(environ={})
        self._hands_over = settings.worker.hops == "memory"
        self._reads_viewers = settings.viewers.enabled
        self._codec = build_codec(settings)
        self._encoder = Encoder(settings, self._codec)
        self._tables = MemoryTables(settings)
        self._stages = Stages(settings, self._codec, self._tables)

    def add_impressions(self, user_id: Id, tweet_ids: Iterable[Id]) -> None:
        self._tables.apply(self._encoder.encode("impressions", {"user_id": user_id, "tweet_ids": list(tweet_ids)}))

    def add_label(self, label: Mapping[str, Any]) -> None:
        self._tables.apply(self._encoder.encode("labels", label))

    def add_relation(self, relation: Mapping[str, Any]) -> None:
        self._tables.apply(self._encoder.encode("relations", relation))

    def add_post(self, post: Mapping[str, Any]) -> None:
        self._tables.apply(self._encoder.encode("posts", post))

    def delete_post(self, tweet_id: Id) -> None:
        self._tables.apply(self._encoder.encode_row("posts", tweet_id, None))

    def put_viewer(self, user_id: Id, user_features: Mapping[str, Any]) -> None:
        if not self._reads_viewers:
            warnings.warn("viewers.enabled is false, so no feed will read these features", stacklevel=2)
        self._tables.apply(self._encoder.encode_row("viewers", user_id, {"user_features": user_features}))

    def run(self, request: Mapping[str, Any] | bytes) -> Result:
        """`process`, for code that is not async."""
        return self._once(self.process(request))

    def check(self, request: Mapping[str, Any] | bytes) -> Checked:
        """`process_check`, for code that is not async."""
        return self._once(self.process_check(request))

    def _once(self, work: Awaitable[Answer]) -> Answer:
        async def and_close() -> Answer:
            try:
                return await work
            finally:
                await self.close()

        return asyncio.run(and_close())

    async def process_check(self, request: Mapping[str, Any] | bytes) -> Checked:
        """Says of each candidate whether the viewer may see it, and records nothing. It needs no request_id."""
        if not isinstance(request, bytes):
            request, _ = self._codec.encode_document("request", {"request_id": CHECK, **request})
        await self._stages.open()
        return (await self._stages.check(Incoming(request, now_ms())))[0]

    async def process(self, request: Mapping[str, Any] | bytes) -> Result:
        """Takes a request in its JSON shape, or a message. Raises BadInputError for a bad one."""
        if not isinstance(request, bytes):
            request, _ = self._codec.encode_document("request", request)
        await self._stages.open()
        return await run_stages(self._stages, self._codec, Incoming(request, now_ms()), self._hands_over)

    async def close(self) -> None:
        """Closes what your own filters, scorer and services have open. The next request opens them again."""
        await self._stages.close()


async def run_stages(stages: Stages, codec: Codec, message: Incoming, hands_over: bool) -> Result:
    """Takes a request through all the stages, which must be open, and publishes nothing."""
    reports: list[Report] = []
    errors: dict[str, str] = {}
    for stage in stages.by_name.values():
        outcome = await stage(message)
        message = message.after(outcome) if hands_over else Incoming(outcome.value, now_ms())
        reports += outcome.reports
        errors |= {name: failure.in_full() for name, failure in outcome.failures()}
    assert outcome.feed
    return Result(
        outcome.feed,
        [one for report in reports for one in _removals(report, report.found.removed)],
        [one for report in reports for one in _removals(report, report.found.shadowed)],
        errors,
        codec.decode("decision", outcome.decision) if outcome.decision else None,
    )


def describe_error(error: Exception) -> str:
    """Says in one line why a request failed."""
    if isinstance(error, BadInputError | ScorerFailedError):
        return str(error)
    return failure_from("stage_failed", error).in_full()


def _removals(report: Report, groups: Sequence[Group]) -> list[Removed]:
    reasons = report.reasons(groups) if groups else ()
    return [{"tweet_id": tweet_id, "filter": report.step.name, "reason": reason} for tweet_id, reason in reasons]
