"""Three Kafka brokers and their controller, as local processes on free loopback ports."""

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from feedsieve.sandbox.processes import free_ports
from feedsieve.sandbox.servers import SINGLE_NODE_KAFKA, KafkaNode, new_cluster_id

_BROKERS = 3
_CONTROLLER_ID = 100
_PROPERTIES = SINGLE_NODE_KAFKA | {
    "offsets.topic.num.partitions": "3",
    "offsets.topic.replication.factor": "3",
    "transaction.state.log.replication.factor": "3",
    "transaction.state.log.min.isr": "2",
    # Sooner than by default, so that a rehearsal is short.
    "broker.heartbeat.interval.ms": "500",
    "broker.session.timeout.ms": "4000",
    "replica.lag.time.max.ms": "5000",
    "leader.imbalance.check.interval.seconds": "10",
}


class KafkaCluster:
    """The controller is a process of its own, so that two brokers can be stopped and the third still answers."""

    def __init__(self, folder: Path) -> None:
        controller, *self.addresses = (f"127.0.0.1:{port}" for port in free_ports(1 + _BROKERS))
        self.address = ",".join(self.addresses)

        def node(name: str, number: int, role: str, listener: str) -> KafkaNode:
            (home := folder / name).mkdir()
            own = {"node.id": str(number), "process.roles": role, "listeners": listener}
            return KafkaNode(
                name, home, _PROPERTIES | own | {"controller.quorum.voters": f"{_CONTROLLER_ID}@{controller}"}
            )

        # A broker's node id is its index here.
        self.brokers = [node(f"kafka-{n}", n, "broker", f"PLAINTEXT://{at}") for n, at in enumerate(self.addresses)]
        self.servers = [
            node("kafka-controller", _CONTROLLER_ID, "controller", f"CONTROLLER://{controller}"),
            *self.brokers,
        ]

    def start(self) -> None:
        cluster_id = new_cluster_id()
        with ThreadPoolExecutor() as threads:
            list(threads.map(lambda server: server.format_storage(cluster_id), self.servers))
        for server in self.servers:
            server.launch()
        for server in self.servers:
            server.wait_until_started()
