"""All that a worker does with its settings before it connects. `feedsieve config check` does no more than this."""

from collections.abc import Sequence
from typing import NamedTuple

from feedsieve.config import Settings
from feedsieve.schemas.codec import Codec
from feedsieve.streams.agents.stage_list import choose_stages
from feedsieve.streams.codecs import build_codec
from feedsieve.streams.http.access import check_api_settings
from feedsieve.streams.kafka.connection import workers_own_properties
from feedsieve.streams.kafka.librdkafka.cluster import check_connection_settings
from feedsieve.streams.kafka.topics import check_topic_names
from feedsieve.streams.pipeline.stages import Stages
from feedsieve.streams.redis.connection import Redis
from feedsieve.streams.tables.redis_tables import RedisTables


class Parts(NamedTuple):
    names: list[str]  # of the stages to run
    codec: Codec
    tables: RedisTables
    stages: Stages


def check_settings(settings: Settings) -> None:
    """The checks that need none of the user's filters, scorer or author source."""
    check_api_settings(settings)
    check_topic_names(settings)
    if settings.api.enabled and settings.scorer == "external":
        workers_own_properties(settings)  # the API then reads `feeds` as the client does
    check_connection_settings(settings)


def build_parts(settings: Settings, wanted_stages: Sequence[str]) -> Parts:
    """It creates the user's classes and opens none of them."""
    names = choose_stages(settings, wanted_stages)
    check_settings(settings)
    codec = build_codec(settings)
    tables = RedisTables(Redis(settings), settings, codec)
    return Parts(names, codec, tables, Stages(settings, codec, tables))
