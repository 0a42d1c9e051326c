"""Gives offsets to a table that version 0.1 built, so that it is not read again from the start.

That version marked a whole table with the run id of its Redis, and kept its place in the group's commits.
"""

import logging

from feedsieve.config import Settings
from feedsieve.streams.kafka.interface import Cluster
from feedsieve.streams.kafka.topics import full_name, is_renamed
from feedsieve.streams.redis.connection import Redis
from feedsieve.streams.redis.server_info import server_info
from feedsieve.streams.tables.common.offsets import Place, offsets_key, pack_places

log = logging.getLogger("feedsieve.tables")


async def upgrade_table(table: str, kafka: Cluster, redis: Redis, settings: Settings) -> None:
    if redis.is_cluster or is_renamed(settings, table):
        return  # that version could use no cluster, and built its table from the topic of the default name
    key, topic = offsets_key(redis.prefix, table), full_name(settings, table)
    offsets, marker = await redis.one("MGET", key, f"{redis.prefix}ready:{table}")
    if offsets is not None or marker is None:
        return
    run_id = (await server_info(redis, "server"))[0].get("run_id")
    if run_id and run_id.encode() != marker:
        return  # Redis has restarted since, and may have lost rows
    state = (await kafka.describe([topic]))[topic]
    # With no INFO the commits cannot be vouched for. One with a note is not that version's.
    commits = await kafka.commits(topic, topic, state.partitions) if run_id else {}
    trusted = {partition: commit.offset for partition, commit in commits.items() if not commit.note}
    places = {partition: Place(state.id, trusted.get(partition, 0), True) for partition in state.partitions}
    if await redis.one("SET", key, pack_places(places), "NX"):
        log.info("took over the %s table of an earlier release", table)
