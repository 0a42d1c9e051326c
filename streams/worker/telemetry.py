"""Switches OpenTelemetry's spans on when its variables ask for them. Until then none of it is imported."""

import contextlib
import logging
import os
import threading
from collections.abc import Iterator, Mapping

from feedsieve.streams.pipeline.stages import Stages

log = logging.getLogger("feedsieve.worker")

_ENDPOINTS = ("OTEL_EXPORTER_OTLP_TRACES_ENDPOINT", "OTEL_EXPORTER_OTLP_ENDPOINT")
_PROTOCOLS = ("OTEL_EXPORTER_OTLP_TRACES_PROTOCOL", "OTEL_EXPORTER_OTLP_PROTOCOL")
_OTLP_EXPORTERS = {"http/protobuf": "otlp_proto_http", "grpc": "otlp_proto_grpc"}
_LAST_EXPORT_SECONDS = 1


@contextlib.contextmanager
def exporting_spans(stages: Stages, variables: Mapping[str, str] = os.environ) -> Iterator[None]:
    """A mistake in the variables is logged and stops nothing, since a platform may set them for all its programs."""
    provider = None
    try:
        if exporters := exporters_named(variables):
            from feedsieve.streams.worker import spans

            provider = spans.provider_for(exporters)
            stages.by_name.update(spans.with_spans(stages.by_name, provider))
            log.info("spans go to OpenTelemetry's exporter %s", " and ".join(exporters))
    except ImportError as error:
        log.warning("OTEL_ variables ask for spans, but none are made: install feedsieve's `otel` extra (%s)", error)
    except Exception as error:
        log.warning("OTEL_ variables ask for spans, but none are made: %s", error)
    try:
        yield
    finally:
        if provider:
            # The SDK takes no time limit here, and would wait 30 s for a collector that is away.
            last_export = threading.Thread(target=provider.shutdown, name="last spans", daemon=True)
            last_export.start()
            last_export.join(_LAST_EXPORT_SECONDS)


def exporters_named(variables: Mapping[str, str]) -> list[str]:
    """The names of their entry points. Unlike the SDK's own launcher, this assumes no collector on localhost."""

    def first_of(*names: str) -> str:
        return next(filter(None, (variables.get(name, "").strip().lower() for name in names)), "")

    if first_of("OTEL_SDK_DISABLED") == "true":
        return []
    listed = first_of("OTEL_TRACES_EXPORTER") or ("otlp" if first_of(*_ENDPOINTS) else "")
    names = [name for name in dict.fromkeys(listed.replace(",", " ").split()) if name != "none"]
    protocol = first_of(*_PROTOCOLS) or "http/protobuf"
    if "otlp" in names and protocol not in _OTLP_EXPORTERS:
        raise ValueError(f"the OTLP protocol must be {' or '.join(_OTLP_EXPORTERS)}, not {protocol!r}")
    return [_OTLP_EXPORTERS[protocol] if name == "otlp" else name for name in names]
