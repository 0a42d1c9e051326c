"""redis.url: redis-py's form, with room for several hosts and for Sentinel."""

import re
from typing import NamedTuple
from urllib.parse import unquote, urlsplit

_SENTINEL = "+sentinel"
_URL = re.compile(r"(rediss?(?:\+sentinel)?|unix)://([^/?#]*@)?([^/?#]*)([^?#]*)(.*)", re.IGNORECASE)
_EXPECTED = "expected a URL such as redis://host:port, with any password %-encoded"


class RedisUrl(NamedTuple):
    hosts: list[tuple[str, int]]  # of the Sentinels, if there is a `primary_name`; none for a Unix socket
    primary_name: str | None
    plain: str  # as redis-py reads it, with one host

    @property
    def has_tls(self) -> bool:
        return self.plain.startswith("rediss:")


def parse_redis_url(url: str) -> RedisUrl:
    """The ValueError never quotes it."""
    if not (parts := _URL.fullmatch(url.replace("\r", "").replace("\n", ""))):  # a secret's file may end in one
        raise ValueError(_EXPECTED)
    scheme, login, netloc, path, query = (part or "" for part in parts.groups())
    if (scheme := scheme.lower()) == "unix":
        return RedisUrl([], None, url)
    has_sentinel, name = scheme.endswith(_SENTINEL), None
    hosts = [_host_and_port(one, 26379 if has_sentinel else 6379) for one in netloc.split(",")]
    if has_sentinel:
        if not (named := re.fullmatch(r"/([^/]+)(/\d*)?", path)):
            raise ValueError(f"expected the primary's name, as in {scheme}://host:port,host:port/name")
        name, path = unquote(named[1]), named[2] or ""
    return RedisUrl(hosts, name, f"{scheme.removesuffix(_SENTINEL)}://{login}{netloc.split(',')[0]}{path}{query}")


def without_password(url: str) -> str:
    """redis-py finds one after the user's name, and in the query."""
    start, _, query = re.sub(r"^(\w[\w+]*://[^:/?#]*):[^/?#]*@", r"\1@", url).partition("?")
    query = "&".join(one for one in query.split("&") if not one.startswith("password="))
    return f"{start}?{query}" if query else start


def _host_and_port(text: str, default_port: int) -> tuple[str, int]:
    try:
        parts = urlsplit(f"//{text}")
        if parts.hostname and parts.port != 0:
            return unquote(parts.hostname), parts.port or default_port
    except ValueError:
        pass
    raise ValueError(_EXPECTED)
