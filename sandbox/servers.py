"""Apache Kafka's nodes and Redis as local processes on free loopback ports."""

import base64
import subprocess
import uuid
from collections.abc import Mapping, Sequence
from pathlib import Path

from feedsieve.sandbox.downloads import find_java, find_kafka_jars, find_redis
from feedsieve.sandbox.processes import Process, free_ports
from feedsieve.streams.errors import UnavailableError

SINGLE_NODE_KAFKA = {
    "node.id": "1",
    "process.roles": "broker,controller",
    "controller.listener.names": "CONTROLLER",
    "inter.broker.listener.name": "PLAINTEXT",
    "listener.security.protocol.map": "PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT",
    "auto.create.topics.enable": "false",
    "group.initial.rebalance.delay.ms": "0",
    "offsets.topic.num.partitions": "1",
    "offsets.topic.replication.factor": "1",
    "transaction.state.log.num.partitions": "1",
    "transaction.state.log.replication.factor": "1",
    "transaction.state.log.min.isr": "1",
    "log.cleaner.dedupe.buffer.size": str(2**24),
}


def new_cluster_id() -> str:
    return base64.urlsafe_b64encode(uuid.uuid4().bytes).decode().rstrip("=")


class KafkaNode(Process):
    def __init__(self, name: str, folder: Path, properties: Mapping[str, str]) -> None:
        self._file = folder / "kafka.properties"
        values = {"log.dirs": str(folder / "kafka-data"), **properties}
        self._file.write_text("".join(f"{key}={value}\n" for key, value in values.items()))
        # These JVM options favour a quick start and a small footprint.
        options = ["-Xmx768m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1"]
        self._java = [find_java(), *options, "-cp", f"{find_kafka_jars()}/*"]
        super().__init__(name, [*self._java, "kafka.Kafka", str(self._file)], folder / "kafka.log")

    def format_storage(self, cluster_id: str, options: Sequence[str] = ()) -> None:
        tool = ["kafka.tools.StorageTool", "format", f"--cluster-id={cluster_id}", "-c", str(self._file), *options]
        result = subprocess.run([*self._java, *tool], capture_output=True, text=True, check=False)
        if result.returncode:
            raise UnavailableError(f"Kafka could not format its storage: {(result.stderr + result.stdout)[-400:]!r}")

    def start(self) -> None:
        self.launch()
        self.wait_until_started()

    def wait_until_started(self) -> None:
        self.wait_until(lambda: "Kafka Server started" in self.output())


class KafkaServer(KafkaNode):
    def __init__(self, folder: Path, properties: Mapping[str, str] | None = None, format_options: Sequence[str] = ()):
        """In `properties`, {listeners} and {advertised} stand for the defaults."""
        port, controller_port = free_ports(2)
        self.address = f"127.0.0.1:{port}"
        advertised = f"PLAINTEXT://{self.address}"
        listeners = f"{advertised},CONTROLLER://127.0.0.1:{controller_port}"
        values = {
            **SINGLE_NODE_KAFKA,
            "listeners": listeners,
            "advertised.listeners": advertised,
            "controller.quorum.voters": f"1@127.0.0.1:{controller_port}",
            **{k: v.format(listeners=listeners, advertised=advertised) for k, v in (properties or {}).items()},
        }
        super().__init__("Kafka", folder, values)
        self.format_storage(new_cluster_id(), format_options)


class RedisServer(Process):
    def __init__(self, folder: Path, options: Sequence[str] = ()) -> None:
        (self.port,) = free_ports(1)
        self.url = f"redis://127.0.0.1:{self.port}/0"
        command = [find_redis(), "--bind", "127.0.0.1", "--port", str(self.port), "--dir", str(folder), "--save", ""]
        super().__init__("Redis", [*command, *options], folder / "redis.log")

    def start(self) -> None:
        self.launch()
        self.wait_until(lambda: "Ready to accept connections" in self.output())
