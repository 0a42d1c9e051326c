"""A rebalance stalls only the partitions that move."""

import contextlib

from confluent_kafka import Consumer

from feedsieve.streams.kafka.session import open_session
from tests.e2e.topics import records
from tests.faults.kafka_admin import Operator
from tests.support import eventually, request

# More than a worker may begin on the strength of one commit.
EACH = 80


async def feeds_once_there_are(count, session):
    async def enough():
        keys = sorted(record.key.decode() for record in await records(session, "feeds"))
        return len(keys) >= count and keys

    return await eventually(enough)


async def test_a_partition_that_stays_is_served_while_a_rebalance_hangs(
    feedsieve_worker, feedsieve_variables, feedsieve_settings
):
    operator, kafka = Operator(feedsieve_variables), feedsieve_settings.kafka
    options = {"bootstrap.servers": kafka.bootstrap_servers, "partition.assignment.strategy": "cooperative-sticky"}
    names = [[f"{partition}-{number:02}" for number in range(EACH)] for partition in range(2)]

    async with open_session(feedsieve_settings) as session:
        with contextlib.closing(Consumer(options | {"group.id": f"{kafka.topic_prefix}pre-scoring"})) as newcomer:
            # Unpolled, it joins the first round, in which the worker gives up a partition, and never the second.
            newcomer.subscribe([f"{kafka.topic_prefix}candidates"], on_assign=lambda *_: None)
            await eventually(lambda: "pre-scoring hands over 1 of its 2 partitions" in feedsieve_worker.output())
            await eventually(lambda: operator.group("pre-scoring").state.name == "PREPARING_REBALANCING")
            for name in names[0] + names[1]:
                operator.send("candidates", name, request(1, request_id=name), partition=int(name[0]))
            assert await feeds_once_there_are(EACH, session) in names
            assert operator.group("pre-scoring").state.name == "PREPARING_REBALANCING"
        assert await feeds_once_there_are(2 * EACH, session) == names[0] + names[1]
