"""Tells aiokafka's clients when brokers come and go.

By themselves they ask only the brokers that they last heard of. So they take several timeouts to get past one that is
frozen, and never get past it if it was the only one alive when they last asked.
"""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Sequence
from typing import Any

from aiokafka.protocol.metadata import MetadataRequest

from feedsieve.config import Settings, SettingsError
from feedsieve.streams.errors import UnavailableError
from feedsieve.streams.kafka.connection import CONNECTION_FAILURES, connect_to, with_answering_server

_LOOK_SECONDS = 3


@contextlib.asynccontextmanager
async def watching_brokers(settings: Settings, *clusters: Any) -> AsyncIterator[None]:
    """`clusters` are the clients' own views of the cluster. With one broker there is nothing to watch."""
    if "," not in settings.kafka.bootstrap_servers and len(clusters[0].brokers()) < 2:
        yield
        return
    watching = asyncio.create_task(_watch(settings, clusters))
    try:
        yield
    finally:
        watching.cancel()
        await asyncio.wait([watching])


async def _watch(settings: Settings, clusters: Sequence[Any]) -> None:
    while True:
        await asyncio.sleep(_LOOK_SECONDS)
        with contextlib.suppress(*CONNECTION_FAILURES, UnavailableError, SettingsError):
            server = (await with_answering_server(settings)).kafka.bootstrap_servers
            with contextlib.closing(await connect_to(settings, server)) as connection:
                while True:
                    await _look(connection, clusters)
                    await asyncio.sleep(_LOOK_SECONDS)


async def _look(connection: Any, clusters: Sequence[Any]) -> None:
    """Topics are asked for only after a change, since a shared cluster may have thousands."""
    answer = await asyncio.wait_for(connection.send(MetadataRequest([])), _LOOK_SECONDS)
    live = {node_id for node_id, *_ in answer.brokers}
    if outdated := [one for one in clusters if live and {broker.nodeId for broker in one.brokers()} != live]:
        everything = await connection.send(MetadataRequest(None))
        for cluster in outdated:
            cluster.update_metadata(everything)
