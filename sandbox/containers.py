"""Kafka and Redis in containers, through testcontainers, on free loopback ports."""

import contextlib
import time
from collections.abc import Iterator
from typing import Any

from feedsieve.config.settings import SandboxSettings
from feedsieve.sandbox.processes import free_ports
from feedsieve.sandbox.servers import SINGLE_NODE_KAFKA
from feedsieve.streams.errors import UnavailableError

_START_SECONDS = 120


def docker_answers() -> bool:
    try:
        import docker
        import testcontainers  # noqa: F401

        with contextlib.closing(docker.from_env(timeout=3)) as client:
            return bool(client.ping())
    except Exception:
        return False


@contextlib.contextmanager
def running_containers(settings: SandboxSettings) -> Iterator[tuple[str, str]]:
    """Gives Kafka's address and Redis's URL."""
    kafka_port, redis_port = free_ports(2)
    properties = SINGLE_NODE_KAFKA | {
        "listeners": "EXTERNAL://:9092,PLAINTEXT://127.0.0.1:9094,CONTROLLER://localhost:9093",
        "advertised.listeners": f"EXTERNAL://127.0.0.1:{kafka_port},PLAINTEXT://127.0.0.1:9094",
        "listener.security.protocol.map": "EXTERNAL:PLAINTEXT,PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT",
        "controller.quorum.voters": "1@localhost:9093",
    }
    kafka = _on_loopback(settings.kafka_image, 9092, kafka_port)
    for key, value in properties.items():
        kafka.with_env("KAFKA_" + key.upper().replace(".", "_"), value)
    redis = _on_loopback(settings.redis_image, 6379, redis_port)
    with kafka, redis:
        _wait_for_line(redis, b"Ready to accept connections")
        _wait_for_line(kafka, b"Kafka Server started")
        yield f"127.0.0.1:{kafka_port}", f"redis://127.0.0.1:{redis_port}/0"


def _on_loopback(image: str, port: int, host_port: int) -> Any:
    from testcontainers.core.container import DockerContainer

    container = DockerContainer(image)
    # with_bind_ports takes no address, and Docker would then publish the port on all of them.
    container.ports[str(port)] = ("127.0.0.1", host_port)
    return container


def _wait_for_line(container: Any, line: bytes) -> None:
    deadline, wrapped = time.monotonic() + _START_SECONDS, container.get_wrapped_container()
    while line not in (logs := wrapped.logs()):
        wrapped.reload()
        if wrapped.status == "exited" or time.monotonic() > deadline:
            raise UnavailableError(f"{container.image} did not start: {logs[-600:]!r}")
        time.sleep(0.2)
