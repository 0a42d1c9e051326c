"""Has librdkafka judge [kafka.properties] at start, and not when a stage first needs a producer or a consumer."""

import re
from typing import Any

from confluent_kafka import Consumer, KafkaException, Producer

from feedsieve.config import Settings, SettingsError
from feedsieve.streams.kafka.librdkafka.options import consumer_options, producer_options

_QUOTED_VALUE = re.compile(r'(?<=value) ".*"(?= for )', re.DOTALL)


def check_properties(settings: Settings) -> None:
    if not settings.kafka.properties:
        return
    try:
        Producer(_unconnected(producer_options(settings, alone=False)))
        Consumer(_unconnected(consumer_options(settings, "check"))).close()
    except KafkaException as error:
        raise SettingsError(f"kafka.properties: {_without_values(error.args[0].str(), settings)}") from None


def _unconnected(options: dict[str, Any]) -> dict[str, Any]:
    left_out = "bootstrap.servers", "oauth_cb", "logger"
    return {name: value for name, value in options.items() if name not in left_out} | {"log_level": 0}


def _without_values(problem: str, settings: Settings) -> str:
    """librdkafka quotes a wrong value, or the wrong one of a list, and any value may be a secret."""
    problem = _QUOTED_VALUE.sub("", problem)
    for value in sorted((one.get_secret_value() for one in settings.kafka.properties.values()), key=len, reverse=True):
        if not value.isdigit():  # or the allowed range would be garbled
            problem = re.sub(rf"(?<!\w){re.escape(value)}(?!\w)", "...", problem)
    return problem
