"""librdkafka can lose a group's coordinator for good. Here a consumer with a dead address stands in for such a one."""

import asyncio

import confluent_kafka
import pytest

from feedsieve.sandbox.processes import free_ports
from feedsieve.streams.kafka.librdkafka import subscription
from feedsieve.streams.kafka.librdkafka.options import consumer_options
from feedsieve.streams.kafka.session import open_session
from feedsieve.streams.kafka.topics import full_name
from tests.support import eventually

pytestmark = pytest.mark.tier("test-all")


class Member:
    partitions = None

    async def on_assigned(self, commits):
        self.partitions = {*(self.partitions or ()), *commits}

    async def on_revoked(self, partitions):
        self.partitions = {*(self.partitions or ())} - {*partitions}


async def test_only_a_consumer_that_stays_outside_its_group_is_replaced(feedsieve_settings, monkeypatch):
    made, real = [], confluent_kafka.Consumer

    def consumer(options):
        made.append(options)
        return real(options | {"bootstrap.servers": f"127.0.0.1:{free_ports(1)[0]}"} if len(made) == 1 else options)

    settings = feedsieve_settings.model_copy(deep=True)
    settings.kafka.partitions, settings.kafka.session_timeout_seconds = 1, 6
    monkeypatch.setattr(confluent_kafka, "Consumer", consumer)
    monkeypatch.setattr(subscription, "_JOIN_SECONDS", -4)
    topic, members = full_name(settings, "candidates"), [Member(), Member()]
    async with open_session(settings):
        joined = [subscription.Subscription(consumer_options(settings, topic), topic, one) for one in members]
        try:
            await eventually(lambda: None not in [one.partitions for one in members])
            await asyncio.sleep(18)  # the member with no partition is in its group too
            assert (sorted(len(one.partitions) for one in members), len(made)) == ([0, 1], 3)
        finally:
            await asyncio.gather(*(one.close() for one in joined))
