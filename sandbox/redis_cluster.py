"""A Redis Cluster, and a primary that Sentinel watches, as local processes on free loopback ports."""

import contextlib
import random
import signal
import socket
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import redis
from redis.backoff import NoBackoff
from redis.crc import REDIS_CLUSTER_HASH_SLOTS
from redis.retry import Retry

from feedsieve.sandbox.downloads import find_redis
from feedsieve.sandbox.processes import Process
from feedsieve.streams.errors import UnavailableError

_HOST = "127.0.0.1"
_BUS_OFFSET = 10_000
_SETTLE_SECONDS = 60
_SENTINEL_NAME = "feedsieve"
_given_out: set[int] = set()


class RedisNode(Process):
    """It keeps no data on disk, so it comes back empty, or as a replica if another has taken over."""

    def __init__(self, parent: Path, config: Iterable[str] = (), is_sentinel: bool = False) -> None:
        self.port = _free_port()
        self.address = f"{_HOST}:{self.port}"
        self.url = f"redis://{self.address}/0"
        self.folder = parent / f"redis-{self.port}"
        self.folder.mkdir()
        lines = [f"bind {_HOST}", f"port {self.port}", f'dir "{self.folder}"']
        if not is_sentinel:
            lines += 'save ""', "repl-diskless-sync-delay 0", "repl-diskless-load swapdb"
        (file := self.folder / "redis.conf").write_text("\n".join([*lines, *config, ""]))
        command = [find_redis(), str(file), *["--sentinel"] * is_sentinel]
        super().__init__("Sentinel" if is_sentinel else "Redis", command, self.folder / "redis.log")

    def start(self) -> None:
        self.launch()
        self.wait_until(lambda: self.ask_if_up("PING"))

    def ask(self, *command: Any, timeout: float = 10) -> Any:
        """The reply as Redis gives it."""
        options: dict[str, Any] = {"protocol": 2, "socket_timeout": timeout, "retry": Retry(NoBackoff(), 0)}
        with redis.Redis(_HOST, self.port, **options) as client:
            client.response_callbacks.clear()
            return client.execute_command(*command)

    def ask_if_up(self, *command: Any) -> Any:
        """None if it is stopped, frozen or loading."""
        with contextlib.suppress(redis.ConnectionError, redis.TimeoutError):
            return self.ask(*command, timeout=1)
        return None

    def is_primary(self) -> bool:
        return bool((self.ask_if_up("ROLE") or [None])[0] == b"master")

    def follows(self) -> int | None:
        """The port of the primary of which it has a whole copy."""
        role = self.ask_if_up("ROLE") or [None]
        return int(role[2]) if role[0] == b"slave" and role[3] == b"connected" else None


class _Group:
    def __init__(self) -> None:
        self.nodes: list[RedisNode] = []

    @property
    def servers(self) -> list[RedisNode]:
        return self.nodes

    def primaries(self) -> list[RedisNode]:
        """Of those that answer now."""
        return [node for node in self.nodes if node.is_primary()]

    def replicas_of(self, primary: RedisNode) -> list[RedisNode]:
        return [node for node in self.nodes if node.follows() == primary.port]

    def stop(self, number: int = signal.SIGKILL) -> None:
        for server in self.servers:
            server.stop(number)


class RedisCluster(_Group):
    def __init__(
        self,
        folder: Path,
        primaries: int = 3,
        replicas: int = 1,
        node_timeout_ms: int = 2000,
        config: Sequence[str] = (),
    ) -> None:
        """`replicas` is for each primary, and `config` has more lines for each redis.conf."""
        super().__init__()
        self._folder = folder
        self._shards = primaries
        self._config = [
            "cluster-enabled yes",
            f"cluster-node-timeout {node_timeout_ms}",
            # So that the other shards go on while one is lost.
            "cluster-require-full-coverage no",
            "cluster-replica-validity-factor 0",
            "cluster-allow-replica-migration no",
            *config,
        ]
        self.nodes += [RedisNode(folder, self._config) for _ in range(primaries * (1 + replicas))]
        self.url = self.nodes[0].url
        # With this one a worker starts whichever node is down. Other clients cannot read it.
        self.url_of_every_node = f"redis://{','.join(node.address for node in self.nodes)}"

    def start(self) -> None:
        primaries, replicas = self.nodes[: self._shards], self.nodes[self._shards :]
        for epoch, node in enumerate(self.nodes, 1):
            node.start()
            node.ask("CLUSTER", "SET-CONFIG-EPOCH", epoch)
        for number, node in enumerate(primaries):
            first, end = (REDIS_CLUSTER_HASH_SLOTS * one // len(primaries) for one in (number, number + 1))
            node.ask("CLUSTER", "ADDSLOTS", *range(first, end))
        for number, node in enumerate(self.nodes):
            for other in self.nodes[:number]:
                node.ask("CLUSTER", "MEET", _HOST, other.port)
        _until("the nodes of the Redis Cluster did not meet", self._have_met)
        for number, node in enumerate(replicas):
            node.ask("CLUSTER", "REPLICATE", primaries[number % len(primaries)].ask("CLUSTER", "MYID"))
        self.wait_until_whole()

    def wait_until_whole(self) -> None:
        """Until all nodes run and agree on the slots, and each replica has its copy."""

        def is_whole() -> bool:
            if not all(b"cluster_state:ok" in (node.ask_if_up("CLUSTER", "INFO") or b"") for node in self.nodes):
                return False
            views = [node.ask("CLUSTER", "SLOTS") for node in self.nodes]
            owners = [{(first, last, owner[1]) for first, last, owner, *_ in view} for view in views]
            return all(one == owners[0] for one in owners) and self._know_the_replicas()

        _until("the Redis Cluster did not settle", is_whole)

    def slots_of(self, primary: RedisNode) -> list[int]:
        ranges = primary.ask("CLUSTER", "SLOTS")
        return sorted(
            n for first, last, owner, *_ in ranges if owner[1] == primary.port for n in range(first, last + 1)
        )

    def owner_of(self, slot: int) -> RedisNode:
        return next(node for node in self.primaries() if slot in self.slots_of(node))

    def move_slot(
        self, slot: int, source: RedisNode, target: RedisNode, meanwhile: Callable[[], object] = lambda: None
    ) -> None:
        """As `redis-cli --cluster reshard` does, ten keys at a time. `meanwhile` is called after each ten."""
        source_id, target_id = (node.ask("CLUSTER", "MYID") for node in (source, target))
        target.ask("CLUSTER", "SETSLOT", slot, "IMPORTING", source_id)
        source.ask("CLUSTER", "SETSLOT", slot, "MIGRATING", target_id)
        while keys := source.ask("CLUSTER", "GETKEYSINSLOT", slot, 10):
            source.ask("MIGRATE", _HOST, target.port, "", 0, 10_000, "KEYS", *keys)
            meanwhile()
        for node in (target, source):
            node.ask("CLUSTER", "SETSLOT", slot, "NODE", target_id)

    def _have_met(self) -> bool:
        views = [node.ask("CLUSTER", "NODES") for node in self.nodes]
        return all(len(view.splitlines()) == len(self.nodes) and b"handshake" not in view for view in views)

    def _know_the_replicas(self) -> bool:
        """A primary votes only for a node that it knows as a replica."""
        replicas = [node for node in self.nodes if not node.is_primary()]
        views = [node.ask("CLUSTER", "NODES") for node in self.nodes]
        is_known = all(view.count(b"slave") == len(replicas) and b"fail" not in view for view in views)
        return is_known and all(node.follows() for node in replicas)


class RedisWithSentinel(_Group):
    def __init__(self, folder: Path, sentinels: int = 3, down_after_ms: int = 2000) -> None:
        """A primary and its replica."""
        super().__init__()
        primary = RedisNode(folder)
        self.nodes += primary, RedisNode(folder, [f"replicaof {_HOST} {primary.port}"])
        config = [
            f"sentinel monitor {_SENTINEL_NAME} {_HOST} {primary.port} {sentinels // 2 + 1}",
            f"sentinel down-after-milliseconds {_SENTINEL_NAME} {down_after_ms}",
            f"sentinel failover-timeout {_SENTINEL_NAME} {2 * down_after_ms + 2000}",
        ]
        self.sentinels = [RedisNode(folder, config, is_sentinel=True) for _ in range(sentinels)]
        self.url = f"redis+sentinel://{','.join(one.address for one in self.sentinels)}/{_SENTINEL_NAME}"

    @property
    def servers(self) -> list[RedisNode]:
        return self.sentinels + self.nodes

    def start(self) -> None:
        for node in self.nodes:
            node.start()
        # Sentinel looks for replicas at once, and then only every 10 s.
        _until("the replica did not get its copy", self.nodes[1].follows)
        for sentinel in self.sentinels:
            sentinel.start()
        _until("the Sentinels did not find each other", lambda: all(map(self._is_informed, self.sentinels)))

    def _is_informed(self, sentinel: RedisNode) -> bool:
        others, replicas = (sentinel.ask("SENTINEL", kind, _SENTINEL_NAME) for kind in ("SENTINELS", "REPLICAS"))
        return len(others) == len(self.sentinels) - 1 and any(b"ok" in replica for replica in replicas)


def _free_port() -> int:
    """Its cluster bus is free too. Both are below the ports of outgoing connections, so that a node can restart."""
    while True:
        port = random.SystemRandom().randrange(_BUS_OFFSET + 2000, 2 * _BUS_OFFSET + 2000)
        with contextlib.suppress(OSError), socket.create_server((_HOST, port)):
            socket.create_server((_HOST, port + _BUS_OFFSET)).close()
            if port not in _given_out:
                _given_out.add(port)
                return port


def _until(problem: str, is_done: Callable[[], object]) -> None:
    deadline = time.monotonic() + _SETTLE_SECONDS
    while not is_done():
        if time.monotonic() > deadline:
            raise UnavailableError(f"{problem} within {_SETTLE_SECONDS} s")
        time.sleep(0.05)
