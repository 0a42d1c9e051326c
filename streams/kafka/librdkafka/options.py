"""Our settings, as librdkafka spells them."""

import logging
import ssl
from functools import partial
from typing import Any

from feedsieve.config import Settings
from feedsieve.streams.kafka.connection import largest_request_bytes, request_seconds
from feedsieve.streams.kafka.tokens import Tokens, tokens_for

log = logging.getLogger("librdkafka")
# Every client gets all of [kafka.properties], so a producer would warn of each that is for consumers.
log.addFilter(lambda line: "property and will be ignored by this" not in line.getMessage())

_WARNINGS, _NOTHING = 4, 0
_PARTITIONS_IN_A_FETCH, _PARTITION_BYTES = 32, 2**20


def admin_options(settings: Settings) -> dict[str, Any]:
    return _with_properties(settings, _common_options(settings))


def _with_properties(settings: Settings, options: dict[str, Any]) -> dict[str, Any]:
    """The user's come last, so that they also beat one of ours that has another spelling."""
    return options | {name: value.get_secret_value() for name, value in settings.kafka.properties.items()}


def _common_options(settings: Settings) -> dict[str, Any]:
    kafka = settings.kafka
    options: dict[str, Any] = {
        "bootstrap.servers": kafka.bootstrap_servers,
        "client.id": "feedsieve",
        "allow.auto.create.topics": False,
        "enable.metrics.push": False,
        "socket.nagle.disable": True,
        "socket.timeout.ms": round(1000 * request_seconds(settings)),
        "reconnect.backoff.max.ms": 1000,
        # How soon added partitions, and a topic that was made anew, are found.
        "topic.metadata.refresh.interval.ms": 10_000,
        "log_level": _NOTHING,
    }
    if kafka.tls:
        # librdkafka brings its own OpenSSL, which may look elsewhere than Python's for the system's authorities.
        system = ssl.get_default_verify_paths()
        options |= {
            "security.protocol": "SSL",
            "ssl.endpoint.identification.algorithm": "https",
            "ssl.ca.location": kafka.ca_file or system.cafile or system.capath or "probe",
        }
    if kafka.cert_file:
        options |= {"ssl.certificate.location": kafka.cert_file, "ssl.key.location": kafka.key_file or kafka.cert_file}
    if kafka.sasl_mechanism:
        options |= {
            "security.protocol": "SASL_SSL" if kafka.tls else "SASL_PLAINTEXT",
            "sasl.mechanism": kafka.sasl_mechanism,
        }
    if kafka.sasl_username:
        options |= {"sasl.username": kafka.sasl_username, "sasl.password": kafka.sasl_password.get_secret_value()}
    if kafka.sasl_token_provider:
        options["oauth_cb"] = partial(_token, tokens_for(settings))
    return options


def _token(tokens: Tokens, _: object) -> tuple[str, float, str, dict[str, str]]:
    token = tokens.current()
    return token.value, token.expires_at, "", token.extensions


def _polled_options(settings: Settings) -> dict[str, Any]:
    """Log lines are handed over by poll(), so only a client that is polled may have any."""
    return _common_options(settings) | {"log_level": _WARNINGS, "logger": log}


def producer_options(settings: Settings, alone: bool) -> dict[str, Any]:
    options = _polled_options(settings) | {
        "acks": "all",
        "partitioner": "murmur2",  # as Java's client and ours
        "compression.type": settings.kafka.compression,
        "linger.ms": 0,
        "batch.size": 2**19,
        "batch.num.messages": 10_000,
        "message.max.bytes": largest_request_bytes(settings),
        "message.timeout.ms": round(1000 * request_seconds(settings)),
    }
    return _with_properties(settings, options) | ({"batch.num.messages": 1} if alone else {})


def consumer_options(settings: Settings, group: str) -> dict[str, Any]:
    session_ms = round(settings.kafka.session_timeout_seconds * 1000)
    options = _polled_options(settings) | {
        "group.id": group,
        "partition.assignment.strategy": "cooperative-sticky",
        "session.timeout.ms": session_ms,
        "heartbeat.interval.ms": session_ms // 8,
        "max.poll.interval.ms": max(session_ms, 300_000),
        "enable.auto.commit": False,
        "enable.auto.offset.store": False,
        "auto.offset.reset": "earliest",
        "isolation.level": "read_committed",
        "enable.partition.eof": True,
        "check.crcs": True,
        # Once its queue has been full, librdkafka asks for partitions in the same order every time. So that the last
        # are not starved on a backlog, a fetch has room for a share of each.
        "fetch.max.bytes": _PARTITIONS_IN_A_FETCH * _PARTITION_BYTES,
        "max.partition.fetch.bytes": _PARTITION_BYTES,
        "receive.message.max.bytes": 2**31 - 1,
        "queued.max.messages.kbytes": 2048,
        "queued.min.messages": 10_000,
        "fetch.queue.backoff.ms": 10,
        "fetch.error.backoff.ms": 100,
    }
    return _with_properties(settings, options)
