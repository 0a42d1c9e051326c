"""The client gets past brokers that have all gone since it last asked."""

import asyncio

from aiokafka.structs import BrokerMetadata

from feedsieve.config import load_settings
from feedsieve.sandbox.processes import free_ports
from feedsieve.streams.kafka.session import open_session


async def test_a_writer_and_a_reader_that_know_only_a_dead_broker_go_back_to_the_settings(feedsieve_variables):
    (dead_port,), name = free_ports(1), "FEEDSIEVE_KAFKA_BOOTSTRAP_SERVERS"
    servers = f"127.0.0.1:{dead_port},{feedsieve_variables[name]}"
    async with (
        open_session(load_settings(environ=feedsieve_variables | {name: servers})) as session,
        session.read("feeds", since_ms=None) as reader,
    ):
        for client in (session.kafka._producer.client, reader._consumer._client):
            client.cluster._brokers = {99: BrokerMetadata(99, "127.0.0.1", dead_port, None)}
            for connection in client._conns.values():
                connection.close()
        async with asyncio.timeout(60):
            await session.publisher.send("feeds", b"key", b"value")
            assert (await anext(reader.follow())).value == b"value"
