"""A stage that is behind takes from all of its partitions in turn."""

import asyncio
from collections import Counter

from feedsieve.streams.kafka.librdkafka.cluster import open_cluster
from tests.faults.kafka_admin import Operator

PARTITIONS, EACH, BYTES = 6, 80, 300_000


class Bystander:
    async def on_assigned(self, commits):
        pass

    async def on_revoked(self, partitions):
        pass


async def test_no_partition_waits_until_another_is_drained(feedsieve_variables, feedsieve_settings):
    operator, taken = Operator(feedsieve_variables), Counter()
    operator.create("behind", PARTITIONS)
    for number in range(EACH * PARTITIONS):
        operator.send("behind", "key", bytes(BYTES), partition=number % PARTITIONS)

    topic = f"{operator.prefix}behind"
    async with open_cluster(feedsieve_settings) as kafka, kafka.subscribe(topic, topic, Bystander()) as subscription:
        while EACH not in taken.values():
            for run in await subscription.fetch():
                taken[run.partition] += len(run.records)
            await asyncio.sleep(0.1)  # slower than the broker, so that the client's queue is full
    operator.delete("behind")
    assert min(taken[partition] for partition in range(PARTITIONS)) >= EACH // 2, taken
