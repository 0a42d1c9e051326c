"""Sends each command to the primary of a Redis Cluster that has its key.

redis-py's cluster client finds the nodes and keeps the map of slots. The commands go over a Link to each primary and
not through its pipeline, in which a shard that hangs would hold up the replies of all the others.
"""

import asyncio
import contextlib
import logging
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

from redis import exceptions
from redis.asyncio.cluster import ClusterNode, RedisCluster
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff
from redis.crc import key_slot

from feedsieve.config.redis_url import RedisUrl
from feedsieve.streams.errors import UnavailableError
from feedsieve.streams.redis.link import Link, RefusalError, cause_of
from feedsieve.streams.redis.waiting_calls import Command

log = logging.getLogger("feedsieve.redis")

_MAX_REDIRECTS = 5
_REFRESH_SECONDS = 0.5


class ShardError(UnavailableError):
    """Commands on other shards may well succeed."""

    def __init__(self, problem: object, key: str) -> None:
        super().__init__(str(problem))
        self.key = key


class SlotMovingError(ShardError):
    """While a slot moves, Redis runs a command of several keys only if they all exist, and on one side."""


class Shards:
    def __init__(self, url: RedisUrl, options: Mapping[str, Any], timeout: float) -> None:
        self._seeds = url.hosts
        self._options = options
        self._timeout = timeout
        own = {
            name: one for name, one in options.items() if name.startswith("ssl_") or name in ("username", "password")
        }
        self._map: Any = RedisCluster(
            startup_nodes=[ClusterNode(host, port) for host, port in url.hosts],
            require_full_coverage=False,
            ssl=url.has_tls,
            protocol=2,
            socket_timeout=timeout,
            socket_connect_timeout=timeout,
            retry=Retry(NoBackoff(), 0),
            **own,
        ).nodes_manager
        self._links: dict[tuple[str, int], Link] = {}
        self._by_slot: dict[int, Link] = {}
        self._is_outdated = asyncio.Event()

    async def open(self, started: contextlib.AsyncExitStack) -> None:
        started.push_async_callback(self._close)
        try:
            await self._refresh()
        except IndexError:
            raise UnavailableError("the Redis Cluster has given no slots to its nodes") from None
        except (exceptions.RedisError, exceptions.RedisClusterException) as error:
            raise UnavailableError(f"cannot read the Redis Cluster's slots ({cause_of(error)})") from None
        # Such as nodes that announce addresses which cannot be reached from here.
        modes = await asyncio.gather(*(link.mode() for link in self.primaries()), return_exceptions=True)
        if all(isinstance(mode, Exception) for mode in modes):
            raise UnavailableError(f"{modes[0]!s}, nor any other primary that the Redis Cluster names")

    @property
    def problem(self) -> str | None:
        return "\n".join(link.problem for link in self._links.values() if link.problem) or None

    def primaries(self) -> list[Link]:
        return [self._link_to(node.host, node.port) for node in self._map.get_nodes_by_server_type("primary")]

    def reconnect(self) -> None:
        self._is_outdated.set()

    async def send(self, commands: Sequence[Command]) -> list[Any]:
        """All shards are asked at once. A reply is a ShardError if its command was refused or got no answer."""
        replies: list[Any] = [None] * len(commands)
        indexes: defaultdict[Link | None, list[int]] = defaultdict(list)
        for index, command in enumerate(commands):
            indexes[self._owner(key_slot(key_of(command).encode()))].append(index)
        unowned = [(index, self._fail(commands[index], None)) for index in indexes.pop(None, ())]
        sent = [(own, link, link.send([commands[index] for index in own])) for link, own in indexes.items() if link]
        failed = {}
        for own, link, answer in sent:
            for index, reply in zip(own, await answer, strict=True):
                replies[index] = reply
                if isinstance(reply, Exception):
                    if isinstance(reply, RefusalError):
                        failed[index] = link
                    else:
                        replies[index] = self._fail(commands[index], reply)
        if failed:
            again = (self._redirect(commands[index], link, replies[index]) for index, link in failed.items())
            unowned += zip(failed, await asyncio.gather(*again), strict=True)
        for index, reply in unowned:
            replies[index] = reply
        return replies

    async def follow(self) -> None:
        """Reads the map of slots again whenever a reply has cast doubt on it, and for as long as a shard is away."""
        while True:
            await self._is_outdated.wait()
            self._is_outdated.clear()
            try:
                await self._refresh()
            except Exception as error:
                log.debug("cannot read the Redis Cluster's slots (%s)", cause_of(error))
                self._is_outdated.set()
            if self.problem:
                self._is_outdated.set()
            await asyncio.sleep(_REFRESH_SECONDS)

    async def _redirect(self, command: Command, link: Link, reply: Any) -> Any:
        for _ in range(_MAX_REDIRECTS):
            answer = reply.answer if isinstance(reply, RefusalError) else None
            if isinstance(answer, exceptions.TryAgainError) and command[0] == "MGET" and len(command) > 2:
                return await self._get_one_by_one(command[1:])
            if not isinstance(answer, exceptions.AskError):
                break
            # A node that does not know its own address leaves the host out.
            link = self._link_to(answer.host or link.address.rpartition(":")[0], answer.port)
            if isinstance(answer, exceptions.MovedError):
                self._by_slot[answer.slot_id] = link
                self._is_outdated.set()
                (reply,) = await link.send([command])
            else:
                _, reply = await link.send([("ASKING",), command])
        return self._fail(command, reply) if isinstance(reply, Exception) else reply

    async def _get_one_by_one(self, keys: Command) -> Any:
        """The first before the others, so that rows are never older than the offsets that were read with them."""
        values = await self.send([("GET", keys[0])]) + await self.send([("GET", key) for key in keys[1:]])
        return next((value for value in values if isinstance(value, Exception)), values)

    def _fail(self, command: Command, error: Exception | None) -> ShardError:
        key, answer = key_of(command), error.answer if isinstance(error, RefusalError) else None
        if isinstance(answer, exceptions.TryAgainError):
            return SlotMovingError(f"slot {key_slot(key.encode())} of the Redis Cluster is moving", key)
        if answer is None or isinstance(answer, exceptions.ClusterDownError | exceptions.ReadOnlyError):
            self._is_outdated.set()
        return ShardError(error or f"no node of the Redis Cluster has slot {key_slot(key.encode())}", key)

    def _owner(self, slot: int) -> Link | None:
        if not (link := self._by_slot.get(slot)):
            with contextlib.suppress(exceptions.SlotNotCoveredError):
                node = self._map.get_node_from_slot(slot)
                link = self._by_slot[slot] = self._link_to(node.host, node.port)
        return link

    def _link_to(self, host: str, port: int) -> Link:
        if (host, port) not in self._links:
            options = {**self._options, "host": host, "port": port}
            self._links[host, port] = Link(options, f"{host}:{port}", self._timeout)
        return self._links[host, port]

    async def _refresh(self) -> None:
        # The URL's hosts are asked too, in case every node that we know has a new address.
        away = next((link.address for link in self._links.values() if link.problem), None)
        await self._map.initialize(additional_startup_nodes_info=self._seeds, last_failed_node_name=away)
        self._by_slot.clear()
        primaries = self.primaries()
        unused = [address for address, link in self._links.items() if link not in primaries and not link.is_busy]
        await asyncio.gather(*[self._links.pop(address).close() for address in unused])

    async def _close(self) -> None:
        await asyncio.gather(*(link.close() for link in self._links.values()))
        await self._map.aclose()
        await self._map.aclose("startup_nodes")


def key_of(command: Command) -> str:
    key = command[3 if command[0] == "EVAL" else 1]
    return key.decode(errors="replace") if isinstance(key, bytes) else str(key)
