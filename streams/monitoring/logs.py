"""Log lines as text or JSON. Either way one event is one line, whatever a request id holds."""

import json
import logging
from datetime import UTC, datetime

from feedsieve.config.settings import LoggingSettings
from feedsieve.streams.monitoring.throttle import Throttle

_FIELDS = ("request_id", "stage", "filter", "traceparent", "source", "kept", "removed")


def printable(text: str) -> str:
    """Escapes what could break a line, steer a terminal or reorder the text."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


class _Formatter(logging.Formatter):
    def __init__(self, as_json: bool) -> None:
        super().__init__()
        self._as_json = as_json

    def format(self, record: logging.LogRecord) -> str:
        time = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        level, message = record.levelname.lower(), record.getMessage()
        if record.exc_info and record.exc_info[0]:
            # Only the type: an exception's own words may quote a post.
            message += f" ({record.exc_info[0].__name__})"
        fields = {name: value for name in _FIELDS if (value := getattr(record, name, None)) is not None}
        if self._as_json:
            return json.dumps({"time": time, "level": level, "logger": record.name, "message": message, **fields})
        labels = "".join(f" {name}={json.dumps(value)}" for name, value in fields.items())
        return f"{time} {level:<7} {printable(message)}{labels}"


def configure_logging(settings: LoggingSettings) -> None:
    throttle = Throttle(seconds=5)
    handler = logging.StreamHandler()
    handler.setFormatter(_Formatter(settings.format == "json"))
    # While Kafka is away, its client says so several times a second for each connection.
    handler.addFilter(lambda line: line.name.startswith("feedsieve") or throttle.allows((line.name, line.lineno)))
    # Libraries stay at warning, since their debug lines hold whole messages.
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.getLogger("feedsieve").setLevel(settings.level.upper())
    # Our own one-line error says it better.
    logging.getLogger("aiokafka").setLevel(logging.CRITICAL)
