import signal

import pytest
from confluent_kafka.admin import AclOperation, ResourceType

from tests.security.secured_servers import REDIS_PASSWORD, Certificates, SecuredKafka, SecuredRedis
from tests.support import own_topics


@pytest.fixture(scope="session")
def certificates(tmp_path_factory):
    return Certificates(tmp_path_factory.mktemp("certificates"))


@pytest.fixture(scope="session")
def kafka(certificates, tmp_path_factory):
    server = SecuredKafka(tmp_path_factory.mktemp("secured-kafka"), certificates)
    try:
        server.start()
        # What docs/operating/security.md lists for a worker, and no more.
        topics = [(ResourceType.TOPIC, "test-", AclOperation[name]) for name in ("CREATE", "READ", "WRITE")]
        server.allow("worker", *topics, (ResourceType.GROUP, "test-", AclOperation.READ))
        yield server
    finally:
        server.stop(signal.SIGKILL)


@pytest.fixture
def redis(certificates, tmp_path):
    server = SecuredRedis(tmp_path, certificates)
    try:
        server.start()
        yield server
    finally:
        server.stop(signal.SIGKILL)


@pytest.fixture
def variables(kafka, redis, certificates):
    """Both over TLS, Redis with its password."""
    return {
        **own_topics(),
        **kafka.variables("TLS"),
        "FEEDSIEVE_REDIS_URL": f"rediss://{redis.tls_address}/0",
        "FEEDSIEVE_REDIS_CA_FILE": certificates.ca,
        "FEEDSIEVE_REDIS_PASSWORD": REDIS_PASSWORD,
        "FEEDSIEVE_WEB_PORT": "0",
    }
