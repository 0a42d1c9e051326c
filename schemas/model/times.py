"""Times are Unix milliseconds. Another unit is converted where a writer declares it, and else refused by its size."""

from datetime import UTC, datetime, timedelta
from typing import Any

from feedsieve.schemas.model.errors import BadInputError
from feedsieve.schemas.model.limits import LIKE_MICROSECONDS, LIKE_NANOSECONDS, LIKE_SECONDS

WRONG_UNITS = {"seconds": LIKE_SECONDS, "microseconds": LIKE_MICROSECONDS, "nanoseconds": LIKE_NANOSECONDS}

TEXT_TIMES = ("io.debezium.time.ZonedTimestamp", "io.debezium.time.IsoTimestamp")
_PER_MILLISECOND = {
    **dict.fromkeys(("timestamp-micros", "io.debezium.time.MicroTimestamp"), 10**3),
    **dict.fromkeys(("timestamp-nanos", "io.debezium.time.NanoTimestamp"), 10**6),
    **dict.fromkeys(("io.debezium.time.Timestamp", "org.apache.kafka.connect.data.Timestamp"), 1),
}
_NO_INSTANTS = (
    *("date", "time-", "local-timestamp-", "io.debezium.time."),
    *("org.apache.kafka.connect.data.Date", "org.apache.kafka.connect.data.Time"),
)
_EPOCH = datetime.fromtimestamp(0, UTC)
_INFINITIES = {"infinity": 2**63 - 1, "-infinity": 0}  # PostgreSQL's


def check_is_milliseconds(time: int | None, what: str) -> None:
    for unit, times in WRONG_UNITS.items():
        if time and time in times:
            raise BadInputError(f"{what}: {time} looks like {unit}; give Unix milliseconds")


def declared_type(schema: Any) -> str:
    """What an Avro type stands for, by Avro's word or by Kafka Connect's."""
    return str(schema.get("logicalType") or schema.get("connect.name") or "") if isinstance(schema, dict) else ""


def per_millisecond(declared: str) -> int | None:
    """None for a type that names no instant. A type that is not known is ignored, as Avro asks."""
    return _PER_MILLISECOND.get(declared, None if declared.startswith(_NO_INSTANTS) else 1)


def divisor_for(declared: str, what: str) -> int:
    if (divisor := per_millisecond(declared)) is None:
        raise BadInputError(f"{what}: a {declared[:60]} names no instant; use timestamp-millis")
    return divisor


def time_in_text(text: str, what: str) -> int:
    try:
        return (
            _INFINITIES[text]
            if text in _INFINITIES
            else (datetime.fromisoformat(text) - _EPOCH) // timedelta(milliseconds=1)
        )
    except (ValueError, TypeError):
        raise BadInputError(f"{what}: expected an ISO 8601 time with its zone") from None
