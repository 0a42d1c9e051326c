"""Redis as the tables see it, be it one server, the primary that Sentinel names, or a cluster."""

import asyncio
import contextlib
from collections import defaultdict
from collections.abc import Awaitable, Iterable, Sequence
from typing import Any, Self

from redis.asyncio.connection import parse_url

from feedsieve.config import Settings, SettingsError
from feedsieve.config.redis_url import parse_redis_url
from feedsieve.config.settings import address_of
from feedsieve.schemas.model.ids import Id, id_in_key
from feedsieve.streams.errors import UnavailableError
from feedsieve.streams.redis.buckets import Bucket, Family, digest_of, tag_of_target, tag_of_viewer, tags_of
from feedsieve.streams.redis.link import Link
from feedsieve.streams.redis.sentinel import WatchedPrimary
from feedsieve.streams.redis.shards import Shards
from feedsieve.streams.redis.waiting_calls import Command
from feedsieve.streams.timing import cancel_for_good

__all__ = ["Command", "Redis"]

# The version of every stored format is in its key.
_FORMAT = "v1"


class Redis:
    """Whether it is a cluster, and so what keys are called, is known only once it has been entered."""

    def __init__(self, settings: Settings) -> None:
        self.prefix = f"{settings.redis.key_prefix or settings.kafka.topic_prefix}{_FORMAT}:"
        self.is_cluster = False
        self._settings = redis = settings.redis
        self._url = parse_redis_url(redis.url.get_secret_value())
        self._options: dict[str, Any] = {"protocol": 2, "socket_timeout": None, "socket_read_size": 2**18}
        if redis.password:
            self._options["password"] = redis.password.get_secret_value()
        if redis.ca_file:
            self._options["ssl_ca_certs"] = redis.ca_file
        self._options |= parse_url(self._url.plain)
        self._server: Link | WatchedPrimary | Shards

    async def __aenter__(self) -> Self:
        async with contextlib.AsyncExitStack() as started:
            try:
                self._server = server = await self._connect(started)
            except UnavailableError as error:
                advice = "start it (`feedsieve services up`) or check FEEDSIEVE_REDIS_URL and [redis]"
                raise UnavailableError(f"{error}; {advice}") from None
            self.is_cluster = isinstance(server, Shards)
            if not isinstance(server, Link):
                started.push_async_callback(cancel_for_good, asyncio.create_task(server.follow()))
            self._started = started.pop_all()
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._started.aclose()

    @property
    def problem(self) -> str | None:
        """A line for each server that does not answer."""
        return self._server.problem

    def attempt(self, commands: Sequence[Command]) -> Awaitable[list[Any]]:
        """The replies, in one round trip unless it is large. That of a command which failed is an UnavailableError."""
        return self._server.send(commands)

    async def call(self, *commands: Command) -> list[Any]:
        """The replies, or the first error. On a cluster each command needs a key, and all its keys one bucket."""
        replies = await self._server.send(commands)
        for reply in replies:
            if isinstance(reply, Exception):
                raise reply
        return replies

    async def one(self, *command: str | bytes | int | float) -> Any:
        return (await self.call(command))[0]

    async def values(self, keys: Iterable[str]) -> dict[str, bytes | None]:
        if not (groups := self.by_bucket(keys).values()):
            return {}
        replies = await self.call(*[("MGET", *group) for group in groups])
        return {
            key: one for group, own in zip(groups, replies, strict=True) for key, one in zip(group, own, strict=True)
        }

    async def ask_each_primary(self, *command: str | bytes | int | float) -> list[Any]:
        """For a command with no key. The replies are as those of `attempt`."""
        servers = self._server.primaries() if isinstance(self._server, Shards) else [self._server]
        return [reply for (reply,) in await asyncio.gather(*(server.send([command]) for server in servers))]

    def reconnect(self) -> None:
        """We may be talking to a primary that a failover has left behind."""
        self._server.reconnect()

    def buckets(self, family: Family) -> list[Bucket]:
        return [self.prefix + tag for tag in tags_of(family)] if self.is_cluster else [self.prefix]

    def bucket_count(self, family: Family) -> int:
        return len(tags_of(family)) if self.is_cluster else 1

    def viewer_bucket(self, user: str) -> Bucket:
        """`user`, like `target` below, is the id as it is in keys."""
        return self.prefix + tag_of_viewer(digest_of(user)) if self.is_cluster else self.prefix

    def target_bucket(self, target: str) -> Bucket:
        return self.prefix + tag_of_target(target) if self.is_cluster else self.prefix

    def viewer_key(self, kind: str, user_id: Id) -> str:
        user = id_in_key(user_id)
        return f"{self.viewer_bucket(user)}{kind}:{user}"

    def target_keys(self, kind: str, ids: Iterable[Id]) -> list[str]:
        if not self.is_cluster:
            start = f"{self.prefix}{kind}:"
            return [f"{start}{one}" if type(one) is int else start + id_in_key(one) for one in ids]
        return [f"{self.prefix}{tag_of_target(target)}{kind}:{target}" for target in map(id_in_key, ids)]

    def bucket_of(self, key: str) -> Bucket:
        return key[: key.index("}", len(self.prefix)) + 1] if self.is_cluster else self.prefix

    def by_bucket(self, keys: Iterable[str]) -> dict[Bucket, list[str]]:
        if not self.is_cluster:
            return {self.prefix: listed} if (listed := list(keys)) else {}
        groups = defaultdict(list)
        for key in keys:
            groups[self.bucket_of(key)].append(key)
        return groups

    async def _connect(self, started: contextlib.AsyncExitStack) -> Link | WatchedPrimary | Shards:
        server: WatchedPrimary | Shards
        if self._url.primary_name:
            server = WatchedPrimary(self._url, self._options, self._settings)
        else:
            link, mode = await self._first_to_answer()
            if mode == b"standalone" and len(self._url.hosts) < 2:
                started.push_async_callback(link.close)
                return link
            await link.close()
            self._check_cluster(link.address, mode)
            server = Shards(self._url, self._options, self._settings.timeout_seconds)
        await server.open(started)
        return server

    async def _first_to_answer(self) -> tuple[Link, bytes]:
        errors = []
        places: list[dict[str, Any]] = [{"host": host, "port": port} for host, port in self._url.hosts] or [{}]
        for place, address in zip(places, address_of(self._settings.url).split(","), strict=False):
            async with contextlib.AsyncExitStack() as trying:
                link = Link(self._options | place, address, self._settings.timeout_seconds)
                trying.push_async_callback(link.close)
                try:
                    mode = await link.mode()
                except UnavailableError as error:
                    errors.append(error)
                    continue
                trying.pop_all()
                return link, mode
        raise errors[0]

    def _check_cluster(self, address: str, mode: bytes) -> None:
        if mode == b"sentinel":
            raise SettingsError(f"redis.url: {address} is a Sentinel; write redis+sentinel://{address}/PRIMARY_NAME")
        if mode != b"cluster":
            raise SettingsError(f"redis.url: several hosts are for a cluster or Sentinel, and {address} is neither")
        if not self._url.hosts:
            raise SettingsError("redis.url: a Redis Cluster is reached by host and port, not through a Unix socket")
        if "{" in self.prefix:
            raise SettingsError("redis.key_prefix: on a Redis Cluster a '{' would keep keys from spreading")
