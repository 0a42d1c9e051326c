"""A throwaway Kafka and Redis for the length of a `with` block."""

import contextlib
import signal
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from feedsieve.config import Settings, load_settings
from feedsieve.sandbox.containers import docker_answers, running_containers
from feedsieve.sandbox.kafka_cluster import KafkaCluster
from feedsieve.sandbox.redis_cluster import RedisCluster
from feedsieve.sandbox.servers import KafkaServer, RedisServer


@dataclass(frozen=True)
class Services:
    kafka_address: str
    redis_url: str
    # None in containers.
    kafka: KafkaServer | None = None
    redis: RedisServer | None = None

    def variables(self) -> dict[str, str]:
        """The environment that points feedsieve at them."""
        return {"FEEDSIEVE_KAFKA_BOOTSTRAP_SERVERS": self.kafka_address, "FEEDSIEVE_REDIS_URL": self.redis_url}


@dataclass(frozen=True)
class Clusters:
    kafka: KafkaCluster
    redis: RedisCluster

    def variables(self) -> dict[str, str]:
        return Services(self.kafka.address, self.redis.url).variables()


@contextlib.contextmanager
def running_services(settings: Settings | None = None) -> Iterator[Services]:
    """In containers where Docker answers, and as local processes where it does not (see sandbox.backend)."""
    sandbox = (settings or load_settings()).sandbox
    if sandbox.backend == "containers" or (sandbox.backend == "auto" and docker_answers()):
        with running_containers(sandbox) as addresses:
            yield Services(*addresses)
    else:
        with local_services() as services:
            yield services


@contextlib.contextmanager
def local_services() -> Iterator[Services]:
    with tempfile.TemporaryDirectory(prefix="feedsieve-") as folder, contextlib.ExitStack() as started:
        yield start_servers(Path(folder), started)


def start_servers(folder: Path, started: contextlib.ExitStack) -> Services:
    """Closing `started` kills them, which is quick and does no harm to throwaway data."""
    redis, kafka = RedisServer(folder), KafkaServer(folder)
    for server in (redis, kafka):
        started.callback(server.stop, signal.SIGKILL)
        server.start()
    return Services(kafka.address, redis.url, kafka, redis)


def start_clusters(folder: Path, started: contextlib.ExitStack) -> Clusters:
    """Three brokers, and three Redis primaries with a replica each. Closing `started` kills them."""
    clusters = Clusters(KafkaCluster(folder), RedisCluster(folder))
    for cluster in (clusters.redis, clusters.kafka):
        for server in cluster.servers:
            started.callback(server.stop, signal.SIGKILL)
        cluster.start()
    return clusters
