"""Makes a span of each stage that a request passes. It needs the `otel` extra.

A span holds names and counts only. Reasons and exceptions' own words stay out, since they may quote a post or a viewer.
"""

import logging
from collections.abc import Mapping, Sequence
from functools import partial
from importlib.metadata import entry_points, version
from time import time_ns

from opentelemetry.context import Context
from opentelemetry.sdk.resources import SERVICE_NAME, SERVICE_VERSION, OTELResourceDetector, Resource
from opentelemetry.sdk.trace import TracerProvider
from opentelemetry.sdk.trace.export import BatchSpanProcessor
from opentelemetry.trace import Span, SpanKind, StatusCode, Tracer, set_span_in_context
from opentelemetry.trace.propagation.tracecontext import TraceContextTextMapPropagator

from feedsieve.schemas.model.errors import SchemaNeededError
from feedsieve.streams.kafka.headers import TRACEPARENT
from feedsieve.streams.pipeline.messages import PRE_SCORING, Incoming, NotNeededError, Outcome
from feedsieve.streams.pipeline.stages import Stage

_W3C = TraceContextTextMapPropagator()


def provider_for(exporters: Sequence[str]) -> TracerProvider:
    """The SDK reads the other variables itself. The provider is not made the global one, which is the user's to set."""
    installed = entry_points(group="opentelemetry_traces_exporter")
    for name in (name for name in exporters if name not in installed.names):
        if name.startswith("otlp_proto_"):
            raise ImportError(f"no exporter {name}")
        raise ValueError(f"OTEL_TRACES_EXPORTER names {name!r}, which is not installed")
    logging.getLogger("opentelemetry.util.re").addFilter(_without_the_header)
    ours = {SERVICE_NAME: "feedsieve", SERVICE_VERSION: version("feedsieve")}
    resource = Resource.create(ours).merge(OTELResourceDetector().detect())
    provider = TracerProvider(resource=resource, shutdown_on_exit=False)
    for name in exporters:
        provider.add_span_processor(BatchSpanProcessor(installed[name].load()()))
    return provider


def _without_the_header(line: logging.LogRecord) -> bool:
    """The SDK quotes a header that it cannot read, which is usually a key."""
    line.msg, line.args = "one of the OTEL_EXPORTER_OTLP_HEADERS is not NAME=VALUE, and is left out", ()
    return True


def with_spans(stages: Mapping[str, Stage], provider: TracerProvider) -> dict[str, Stage]:
    tracer = provider.get_tracer("feedsieve")
    return {name: partial(_run_in_span, tracer, name, stage) for name, stage in stages.items()}


async def _run_in_span(tracer: Tracer, name: str, stage: Stage, message: Incoming) -> Outcome:
    started, given, root = time_ns(), message.traceparent, None
    if name == PRE_SCORING and not _parent_of(message):
        # Later stages go under this one, so that the request is one trace and is sampled as a whole.
        root = _start(tracer, name, message, started)
        headers: dict[str, str] = {}
        _W3C.inject(headers, set_span_in_context(root))
        message.traceparent = headers.get(TRACEPARENT)
    # Any other span is made afterwards: an outside scorer need not copy headers, and then the stage finds the parent.
    try:
        outcome = await stage(message)
    except (SchemaNeededError, NotNeededError):  # it starts again with the schema, or another message goes on
        message.traceparent = given
        raise
    except BaseException as error:
        _end(root or _start(tracer, name, message, started), message, error)
        raise
    _end(root or _start(tracer, name, message, started), message, outcome)
    return outcome


def _parent_of(message: Incoming) -> Context:
    """It is empty if the request has no valid traceparent."""
    return _W3C.extract({TRACEPARENT: message.traceparent or ""})


def _is_from_kafka(message: Incoming) -> bool:
    return bool(message.topic) and message.offset >= 0


def _start(tracer: Tracer, name: str, message: Incoming, started: int) -> Span:
    kind = SpanKind.CONSUMER if _is_from_kafka(message) else SpanKind.INTERNAL
    return tracer.start_span(name, _parent_of(message), kind, start_time=started)


def _end(span: Span, message: Incoming, ending: Outcome | BaseException) -> None:
    if not span.is_recording():
        return
    facts: dict[str, str | int | list[str]] = {"feedsieve.attempt": message.attempt}
    if message.request:
        facts["feedsieve.request_id"] = message.request.request_id
    if _is_from_kafka(message):
        facts["messaging.system"] = "kafka"
        facts["messaging.destination.name"] = message.topic
        facts["messaging.destination.partition.id"] = str(message.partition)
        facts["messaging.kafka.offset"] = message.offset
    if isinstance(ending, BaseException):
        facts["error.type"] = type(ending).__name__
        span.set_status(StatusCode.ERROR)
    else:
        facts |= _counts_of(ending)
    span.set_attributes(facts)
    span.end()


def _counts_of(outcome: Outcome) -> dict[str, str | int | list[str]]:
    removed: dict[str, int] = {}
    for report in outcome.reports:
        if count := report.counts["removed"]:
            key = f"feedsieve.removed.{report.step.name}"
            removed[key] = removed.get(key, 0) + count
    facts: dict[str, str | int | list[str]] = {"feedsieve.kept": len(outcome.kept), **removed}
    if outcome.request.profile:
        facts["feedsieve.profile"] = outcome.request.profile
    if outcome.context.carried.settings:
        facts["feedsieve.settings"] = outcome.context.carried.settings
    if outcome.context.degraded:
        facts["feedsieve.degraded"] = outcome.context.degraded
    return facts
