"""When spans are switched on, and what happens when they cannot be."""

import logging
import subprocess
import sys

import pytest

from feedsieve.streams.worker.telemetry import exporters_named, exporting_spans
from tests.support import ROOT, pipeline_with

ENDPOINT = {"OTEL_EXPORTER_OTLP_ENDPOINT": "http://collector.invalid"}


@pytest.mark.parametrize(
    ("variables", "exporters"),
    [
        ({}, []),
        ({"OTEL_SERVICE_NAME": "feeds", "OTEL_EXPORTER_OTLP_ENDPOINT": " "}, []),
        ({"OTEL_EXPORTER_OTLP_METRICS_ENDPOINT": "http://collector.invalid"}, []),
        (ENDPOINT | {"OTEL_SDK_DISABLED": "True"}, []),
        (ENDPOINT | {"OTEL_TRACES_EXPORTER": "none"}, []),
        (ENDPOINT, ["otlp_proto_http"]),
        ({"OTEL_EXPORTER_OTLP_TRACES_ENDPOINT": "http://collector.invalid/v1/traces"}, ["otlp_proto_http"]),
        (
            ENDPOINT | {"OTEL_EXPORTER_OTLP_PROTOCOL": "x", "OTEL_EXPORTER_OTLP_TRACES_PROTOCOL": "grpc"},
            ["otlp_proto_grpc"],
        ),
        ({"OTEL_TRACES_EXPORTER": "console, otlp,console"}, ["console", "otlp_proto_http"]),
    ],
)
def test_the_variables_choose_the_exporters(variables, exporters):
    assert exporters_named(variables) == exporters


def run_fresh(variables, before=""):
    """Whether the stages are untouched and the module of spans is loaded, and the log. The SDK cannot be unloaded."""
    code = f"""
import sys
{before}
import feedsieve.streams.worker.run
from feedsieve.streams.worker.telemetry import exporting_spans
from tests.support import pipeline_with
stages = pipeline_with()._stages
plain = dict(stages.by_name)
with exporting_spans(stages):
    print(stages.by_name == plain, "feedsieve.streams.worker.spans" in sys.modules)
"""
    result = subprocess.run([sys.executable, "-c", code], env=variables, cwd=ROOT, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    return result.stdout.split(), result.stderr.splitlines()


@pytest.mark.tier("test")
def test_off_it_is_not_imported_and_the_stages_are_untouched():
    assert run_fresh({}) == (["True", "False"], [])


@pytest.mark.tier("test")
def test_without_the_extra_one_line_says_so():
    state, (line,) = run_fresh(ENDPOINT, before="sys.modules['opentelemetry'] = None")
    assert state == ["True", "False"]
    assert "install feedsieve's `otel` extra" in line


@pytest.mark.tier("test")
@pytest.mark.parametrize(
    ("variables", "told"),
    [
        ({"OTEL_EXPORTER_OTLP_PROTOCOL": "http/json"}, "must be http/protobuf or grpc, not 'http/json'"),
        ({"OTEL_TRACES_EXPORTER": "zipkim"}, "names 'zipkim', which is not installed"),
        ({"OTEL_BSP_MAX_QUEUE_SIZE": "-1"}, "max_queue_size"),
        ({"OTEL_EXPORTER_OTLP_HEADERS": "Bearer hunter2"}, "HEADERS"),
    ],
)
def test_a_wrong_variable_is_one_line_with_no_secret(variables, told, monkeypatch, caplog):
    for name, value in (ENDPOINT | variables).items():
        monkeypatch.setenv(name, value)
    with caplog.at_level(logging.WARNING), exporting_spans(pipeline_with()._stages):
        (line,) = caplog.messages
    assert told in line
    assert "hunter2" not in line
