"""[kafka.properties]: librdkafka's properties, without those that would break a guarantee."""

from collections.abc import Iterator, Mapping
from fnmatch import fnmatchcase

# Each reason has its properties, with their aliases. The first match counts.
_REFUSED = {
    "a message is committed only once all in-sync replicas have its result": (
        "acks request.required.acks delivery.report.only.error"
    ),
    "delivery is at least once, and the worker does not recover from such a producer's fatal errors": (
        "enable.idempotence enable.gapless.guarantee transactional.id transaction.timeout.ms"
    ),
    "it could change the order of a partition's messages": "retries message.send.max.retries queuing.strategy",
    "a key must go to the partition that Java's client chooses, or a deleted row could return": "partitioner",
    "the worker commits only what is done, or a crash would lose messages": (
        "enable.auto.commit auto.commit.* enable.auto.offset.store offset.store.*"
    ),
    "a stage with no commit must start at the beginning, or it would skip messages": "auto.offset.reset",
    "records of aborted transactions must not be applied": "isolation.level",
    "Kafka's old protocol has no headers, and shows the records of aborted transactions": (
        "api.version.request api.version.fallback.ms broker.version.fallback"
    ),
    "a damaged record must not be applied": "check.crcs",
    "a stage must learn where a partition ends": "enable.partition.eof",
    "each stage has a group of its own, named by kafka.topic_prefix": "group.id",
    "a worker hands its partitions over when it stops, by one protocol for all workers": (
        "group.instance.id group.protocol* group.remote.assignor partition.assignment.strategy"
    ),
    "a topic that a broker makes by itself has the wrong limits, and deletes rows": "allow.auto.create.topics",
    "it would hide topics from the worker": "topic.blacklist",
    "the broker's certificate and host name are always checked": (
        "enable.ssl.certificate.verification ssl.endpoint.identification.algorithm"
    ),
    "it follows from [limits], so that every legal message passes": "message.max.bytes receive.message.max.bytes",
    "it follows from kafka.session_timeout_seconds; set that": (
        "session.timeout.ms heartbeat.interval.ms max.poll.interval.ms message.timeout.ms delivery.timeout.ms"
    ),
    "set kafka.bootstrap_servers instead": "bootstrap.servers metadata.broker.list",
    "set kafka.compression instead": "compression.codec compression.type",
    "set kafka.tls and kafka.sasl_mechanism instead": "security.protocol sasl.mechanism sasl.mechanisms",
    "set kafka.sasl_username and kafka.sasl_password instead": "sasl.username sasl.password sasl.jaas.config",
    "tokens come from kafka.sasl_token_provider": "sasl.oauthbearer.* enable.sasl.oauthbearer.* https.ca.*",
    "Kerberos is not supported": "sasl.kerberos.*",
    "set kafka.ca_file instead": "ssl.ca.*",
    "set kafka.cert_file and kafka.key_file instead": "ssl.certificate.location ssl.key.location",
    "the worker keeps librdkafka's log to warnings, since its other lines may hold private data": (
        "debug log_level log.queue logger"
    ),
    "nothing would read the statistics, and they would fill the memory": "statistics.interval.ms",
    "it is for the program that calls librdkafka": (
        "*_cb on_delivery enabled_events default.topic.config internal.termination.signal test.*"
    ),
}


def reason_to_refuse(name: str) -> str | None:
    """librdkafka also takes a topic's property with "topic." before it."""
    spellings = name, name.removeprefix("topic.")
    for reason, patterns in _REFUSED.items():
        if any(fnmatchcase(spelling, pattern) for pattern in patterns.split() for spelling in spellings):
            return reason
    return None


def checked_properties(given: object) -> dict[str, str]:
    """Gives each value as librdkafka's text. One that is empty is not set."""
    if not isinstance(given, Mapping):
        raise ValueError("expected a [kafka.properties] section")
    properties = {name: value for name, value in dict(_flattened(given, "")).items() if value}
    for name in properties:
        if reason := reason_to_refuse(name):
            raise ValueError(f"{name} is refused: {reason}")
    return properties


def _flattened(table: Mapping[str, object], above: str) -> Iterator[tuple[str, str]]:
    """To TOML, a name with dots and no quotes is a table inside a table."""
    for key, value in table.items():
        if isinstance(value, Mapping):
            yield from _flattened(value, f"{above}{key}.")
        elif not isinstance(value, str | int | float) or not f"{above}{key}".isprintable() or "\0" in str(value):
            raise ValueError(f"{above + key!r}: expected a string, a number, true or false")
        else:
            yield above + key, str(value).lower() if isinstance(value, bool) else str(value)
