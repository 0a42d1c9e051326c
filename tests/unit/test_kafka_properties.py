"""What [kafka.properties] passes on and what it refuses, held against the installed librdkafka."""

import re
import subprocess
import sys

import pytest

from feedsieve.config import SettingsError, load_settings
from feedsieve.config.kafka_properties import reason_to_refuse
from feedsieve.streams.client import Client
from feedsieve.streams.kafka.connection import client_options, new_consumer, workers_own_properties
from feedsieve.streams.kafka.librdkafka.options import admin_options, consumer_options, producer_options
from feedsieve.streams.kafka.librdkafka.property_check import check_properties
from feedsieve.streams.worker.preflight import build_parts
from tests.support import settings_with

# Those of our own choices that cost only speed when they are changed.
TUNABLE = {
    *("client.id", "enable.metrics.push", "socket.nagle.disable", "socket.timeout.ms", "reconnect.backoff.max.ms"),
    *("topic.metadata.refresh.interval.ms", "linger.ms", "batch.size", "batch.num.messages", "fetch.max.bytes"),
    *("max.partition.fetch.bytes", "queued.max.messages.kbytes", "queued.min.messages", "fetch.queue.backoff.ms"),
    "fetch.error.backoff.ms",
}
PRINT_PROPERTIES = """
import ctypes
from confluent_kafka import cimpl
libc = ctypes.CDLL(None)
libc.fdopen.restype = ctypes.c_void_p
ctypes.CDLL(cimpl.__file__).rd_kafka_conf_properties_show(ctypes.c_void_p(libc.fdopen(1, b"w")))
"""


def with_properties(properties, **kafka):
    return settings_with(kafka={"properties": properties, **kafka})


def test_they_come_from_the_file_with_or_without_quotes_and_from_variables(tmp_path):
    lines = ["client.rack = 'a'", "'linger.ms' = 5", "socket.keepalive.enable = true", "client.id = 'file'"]
    (tmp_path / "s.toml").write_text("\n".join(["[kafka.properties]", *lines]))
    environ = {"FEEDSIEVE_KAFKA_PROPERTIES_CLIENT_RACK": "hush", "FEEDSIEVE_KAFKA_PROPERTIES_CLIENT_ID": ""}
    settings = load_settings(tmp_path / "s.toml", environ=environ)
    expected = {"client.rack": "hush", "linger.ms": "5", "socket.keepalive.enable": "true", "client.id": "feedsieve"}
    for options in (admin_options(settings), producer_options(settings, False), consumer_options(settings, "group")):
        assert expected.items() <= options.items()
    check_properties(settings)
    assert "hush" not in repr(settings) + settings.kafka.model_dump_json()


def test_a_message_that_is_sent_alone_shares_no_batch_whatever_is_set():
    settings = with_properties({"batch.num.messages": 50})
    assert [producer_options(settings, alone)["batch.num.messages"] for alone in (False, True)] == ["50", 1]


def test_each_of_our_own_options_is_refused_unless_it_is_known_to_be_tunable():
    login = {"sasl_mechanism": "PLAIN", "sasl_username": "a", "sasl_password": "b"}
    settings = with_properties({}, tls=True, cert_file=__file__, **login)
    ours = producer_options(settings, False) | consumer_options(settings, "group")
    assert {name for name in ours if not reason_to_refuse(name)} == TUNABLE


def test_a_property_and_its_alias_are_refused_alike():
    table = subprocess.run([sys.executable, "-c", PRINT_PROPERTIES], capture_output=True, text=True, check=True).stdout
    aliases = re.findall(r"^(\S+) .*Alias for `(.+?)`", table, re.MULTILINE)
    assert ("acks", "request.required.acks") in aliases
    assert [pair for pair in aliases if reason_to_refuse(pair[0]) != reason_to_refuse(pair[1])] == []


@pytest.mark.parametrize(
    ("properties", "error"),
    [
        ({"acks": 1}, "kafka.properties: acks is refused: .* all in-sync replicas"),
        ({"topic.request.required.acks": 0}, "topic.request.required.acks is refused"),
        ({"topic": {"auto": {"offset": {"reset": "latest"}}}}, "topic.auto.offset.reset is refused: .* skip messages"),
        ({"enable.idempotence": True}, "enable.idempotence is refused"),
        ({"enable.auto.commit": False}, "enable.auto.commit is refused"),
        ({"api.version.request": False}, "api.version.request is refused: .* no headers"),
        ({"broker.version.fallback": "0.9.0"}, "broker.version.fallback is refused"),
        ({"group.instance.id": "a"}, "group.instance.id is refused"),
        ({"sasl.password": "hush"}, "sasl.password is refused: set kafka.sasl_username and kafka.sasl_password"),
        ({"acks\0": "hush"}, "expected a string"),
        ({"client.rack": ["hush"]}, "'client.rack': expected a string"),
        ({"ssl.key.password": "hush"}, "ssl.key.password needs tls = true"),
        ("hush", r"expected a \[kafka.properties\] section"),
        ({"client.rak": "hush"}, 'kafka.properties: No such configuration property: "client.rak"'),
        ({"ACKS": "0"}, 'No such configuration property: "ACKS"'),
        ({"broker.address.family": 'a "hush'}, 'Invalid value for configuration property "broker.address.family"'),
        ({"builtin.features": "ssl,hush"}, "builtin.features"),
        ({"fetch.min.bytes": "hush"}, "fetch.min.bytes"),
        ({"fetch.max.bytes": 1000}, "fetch.max.bytes"),  # only a consumer objects
        ({"linger.ms": 100_000}, "linger.ms"),  # only a producer objects
        ({"plugin.library.paths": "hush"}, "kafka.properties: "),
    ],
)
def test_a_wrong_one_is_named_and_its_value_is_not(properties, error):
    with pytest.raises(SettingsError, match=error) as raised:
        check_properties(with_properties(properties))
    assert "hush" not in str(raised.value)


async def test_aiokafka_follows_the_id_and_the_rack():
    settings = with_properties({"client.id": "ours", "client.rack": "a", "linger.ms": 5})
    consumer = new_consumer(settings)
    await consumer.stop()
    assert (client_options(settings)["client_id"], consumer._client_rack) == ("ours", "a")
    assert workers_own_properties(settings) == ["linger.ms"]


async def test_what_uses_aiokafka_does_not_start_without_a_property_for_tls():
    kafka = {"bootstrap_servers": "127.0.0.1:1", "tls": True, "properties": {"ssl.crl.location": "revoked.pem"}}
    settings = settings_with(kafka=kafka, scorer="external", api={"enabled": True})
    refusal = r"only librdkafka can follow ssl\.crl\.location"
    with pytest.raises(SettingsError, match=refusal):
        await Client(settings).__aenter__()
    with pytest.raises(SettingsError, match=refusal):
        build_parts(settings, [])
