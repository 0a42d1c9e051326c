"""OpenTelemetry collectors on loopback, which keep the spans that they are sent."""

import contextlib
import threading
from concurrent.futures import ThreadPoolExecutor
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import NamedTuple

import grpc
from opentelemetry.proto.collector.trace.v1 import trace_service_pb2 as messages
from opentelemetry.proto.collector.trace.v1 import trace_service_pb2_grpc as service

from tests.support import eventually


class Span(NamedTuple):
    name: str
    trace: str
    id: str
    parent: str
    is_error: bool
    facts: dict
    resource: dict
    raw: object


class Collector:
    def __init__(self):
        self.exports = []
        self.variables = {}

    def spans(self):
        return [
            Span(
                one.name,
                one.trace_id.hex(),
                one.span_id.hex(),
                one.parent_span_id.hex(),
                one.status.code == one.status.STATUS_CODE_ERROR,
                _plain(one.attributes),
                _plain(group.resource.attributes),
                one,
            )
            for export in [*self.exports]
            for group in export.resource_spans
            for scope in group.scope_spans
            for one in scope.spans
        ]

    def spans_of(self, body):
        found = [one for one in self.spans() if one.facts.get("feedsieve.request_id") == body["request_id"]]
        return sorted(found, key=lambda one: one.raw.start_time_unix_nano)

    async def wait_for(self, body, count=4):
        await eventually(lambda: len(self.spans_of(body)) >= count)
        return self.spans_of(body)

    def Export(self, export, _=None):
        self.exports.append(export)
        return messages.ExportTraceServiceResponse()


def _plain(attributes):
    def plain(value):
        value = getattr(value, value.WhichOneof("value"))
        return [plain(one) for one in value.values] if hasattr(value, "values") else value

    return {one.key: plain(one.value) for one in attributes}


def variables_for(port, protocol):
    return {"OTEL_EXPORTER_OTLP_ENDPOINT": f"http://127.0.0.1:{port}", "OTEL_EXPORTER_OTLP_PROTOCOL": protocol}


@contextlib.contextmanager
def collecting(protocol=""):
    collector = Collector()
    with (_over_grpc if protocol == "grpc" else _over_http)(collector) as port:
        collector.variables = variables_for(port, protocol)
        yield collector


@contextlib.contextmanager
def _over_http(collector):
    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body = self.rfile.read(int(self.headers["Content-Length"]))
            collector.Export(messages.ExportTraceServiceRequest.FromString(body))
            self.send_response(200)
            self.end_headers()

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.05], daemon=True).start()
        try:
            yield server.server_port
        finally:
            server.shutdown()


@contextlib.contextmanager
def _over_grpc(collector):
    server = grpc.server(ThreadPoolExecutor(1))
    service.add_TraceServiceServicer_to_server(collector, server)
    port = server.add_insecure_port("127.0.0.1:0")
    server.start()
    try:
        yield port
    finally:
        server.stop(None).wait()
