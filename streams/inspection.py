"""Opens the tables for a command. It needs no worker, and asks Kafka only where the tables' topics end."""

import asyncio
import contextlib
from collections.abc import AsyncIterator

from feedsieve.config import Settings
from feedsieve.streams.agents.mirrors.watch import watch_topic
from feedsieve.streams.codecs import build_codec
from feedsieve.streams.errors import UnavailableError
from feedsieve.streams.kafka.interface import RefusedError
from feedsieve.streams.kafka.librdkafka.cluster import open_cluster
from feedsieve.streams.kafka.topics import check_topic_names, full_name
from feedsieve.streams.redis.connection import Redis
from feedsieve.streams.tables.declared import MIRRORS, TABLE_TOPICS
from feedsieve.streams.tables.reader import TableReader
from feedsieve.streams.tables.redis_tables import RedisTables
from feedsieve.streams.timing import cancel_for_good


@contextlib.asynccontextmanager
async def open_tables(settings: Settings) -> AsyncIterator[TableReader]:
    """Without Kafka the rows are read all the same, and their freshness is unknown."""
    check_topic_names(settings)
    async with Redis(settings) as redis, contextlib.AsyncExitStack() as stack:
        tables = RedisTables(redis, settings, build_codec(settings))
        names = {topic: full_name(settings, topic) for topic in MIRRORS if TABLE_TOPICS[topic].is_on(settings)}
        try:
            kafka = await stack.enter_async_context(open_cluster(settings))
            found = await kafka.describe(list(names.values()))
        except (UnavailableError, RefusedError):
            why_unwatched = f"Kafka at {settings.kafka.bootstrap_servers} gives no answer"
        else:
            why_unwatched = "its topic is missing, or hidden from this user"
            tables.watch([topic for topic, name in names.items() if name in found])
            for freshness in tables.freshness.values():
                following = asyncio.create_task(watch_topic(freshness, kafka, settings))
                stack.push_async_callback(cancel_for_good, following)
        yield TableReader(tables, settings, why_unwatched, patience_seconds=settings.tables.max_lag_seconds)
