import contextlib

from confluent_kafka.admin import AdminClient

from feedsieve.config import load_settings
from feedsieve.sandbox.processes import free_ports
from feedsieve.streams.errors import UnavailableError
from feedsieve.streams.kafka.librdkafka import admin
from feedsieve.streams.kafka.librdkafka.cluster import open_cluster
from tests.support import eventually


async def test_a_client_that_has_lost_its_brokers_for_good_is_replaced(feedsieve_services, monkeypatch):
    async def brokers():
        with contextlib.suppress(UnavailableError):
            return await kafka.broker_count(1)

    monkeypatch.setattr(admin, "_RENEW_SECONDS", 0)
    monkeypatch.setattr(admin, "_LINGER_SECONDS", 2)
    async with open_cluster(load_settings(environ=feedsieve_services.variables())) as kafka:
        kafka._admin.client = AdminClient({"bootstrap.servers": f"127.0.0.1:{free_ports(1)[0]}", "log_level": 0})
        assert await brokers() is None
        assert await eventually(brokers) == 1
