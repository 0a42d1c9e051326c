"""The primary that Sentinel names."""

import asyncio
import contextlib
import logging
from collections.abc import Mapping, Sequence
from typing import Any

from redis import exceptions
from redis.asyncio.retry import Retry
from redis.asyncio.sentinel import Sentinel
from redis.backoff import NoBackoff

from feedsieve.config.redis_url import RedisUrl
from feedsieve.config.settings import RedisSettings, address_of
from feedsieve.streams.errors import UnavailableError
from feedsieve.streams.redis.link import Link, cause_of
from feedsieve.streams.redis.waiting_calls import Command, Replies

log = logging.getLogger("feedsieve.redis")

_ASK_SECONDS = 0.5
_LEAVE_SECONDS = 0.01


class WatchedPrimary:
    """It keeps asking, since a primary that has been replaced may go on taking writes, which are then lost."""

    def __init__(self, url: RedisUrl, options: Mapping[str, Any], settings: RedisSettings) -> None:
        self._name = url.primary_name or ""
        self._options = options
        self._settings = settings
        own = {name: value for name, value in options.items() if name.startswith("ssl_")}
        own |= dict.fromkeys(("socket_timeout", "socket_connect_timeout"), settings.timeout_seconds)
        own |= {"ssl": url.has_tls, "protocol": 2, "retry": Retry(NoBackoff(), 0)}
        own["password"] = settings.sentinel_password.get_secret_value() or None
        self._sentinel: Any = Sentinel(url.hosts, sentinel_kwargs=own)

    async def open(self, started: contextlib.AsyncExitStack) -> None:
        for client in self._sentinel.sentinels:
            started.push_async_callback(client.aclose)
        try:
            address = await self._sentinel.discover_master(self._name)
        except exceptions.RedisError:
            address = await self._primary_held_to_be_down()
        self._link = self._link_to(*address)
        started.push_async_callback(lambda: self._link.close())
        await self._link.mode()

    @property
    def problem(self) -> str | None:
        return self._link.problem

    def send(self, commands: Sequence[Command]) -> Replies:
        return self._link.send(commands)

    def reconnect(self) -> None:
        self._link.reconnect()

    async def follow(self) -> None:
        """While no Sentinel names a primary, the last one serves."""
        while True:
            await asyncio.sleep(_ASK_SECONDS)
            with contextlib.suppress(exceptions.RedisError, OSError):
                host, port = await self._sentinel.discover_master(self._name)
                if f"{host}:{port}" != self._link.address:
                    log.warning("Sentinel says that the primary is now at %s:%s", host, port)
                    old, self._link = self._link, self._link_to(host, port)
                    async with contextlib.AsyncExitStack() as leaving:
                        leaving.push_async_callback(old.close)
                        while old.is_busy:  # noqa: ASYNC110 - only at a failover
                            await asyncio.sleep(_LEAVE_SECONDS)

    def _link_to(self, host: str, port: int) -> Link:
        return Link({**self._options, "host": host, "port": port}, f"{host}:{port}", self._settings.timeout_seconds)

    async def _primary_held_to_be_down(self) -> tuple[str, int]:
        """Sentinel says that of one which cannot save, though it serves reads.

        redis-py's own message prints each client's options, so it is not passed on.
        """
        causes = []
        for client in self._sentinel.sentinels:
            try:
                primaries = await client.sentinel_masters()
            except exceptions.AuthenticationError:
                causes.append("redis.sentinel_password is wrong or missing")
            except exceptions.ResponseError as error:
                causes.append("that is no Sentinel" if "unknown command" in str(error) else cause_of(error))
            except exceptions.RedisError as error:
                causes.append(cause_of(error))
            else:
                if primary := primaries.get(self._name):
                    return primary["ip"], primary["port"]
                causes.insert(0, f"it watches only {sorted(primaries)}")
        where = address_of(self._settings.url)
        raise UnavailableError(
            f"cannot find the Redis {self._name!r} through Sentinel at {where} ({causes[0]})"
        ) from None
