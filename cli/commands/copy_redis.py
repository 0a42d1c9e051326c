"""feedsieve copy-redis"""

import asyncio
from collections import Counter

import click
from pydantic import SecretStr

from feedsieve.cli.options import settings_option
from feedsieve.cli.output import say
from feedsieve.config import Settings, SettingsError
from feedsieve.config.redis_url import parse_redis_url
from feedsieve.streams.redis.connection import Redis
from feedsieve.streams.tables.copying import copy_tables

# No feed waits for it, and one round trip can carry many megabytes.
_TIMEOUT_SECONDS = 60.0


@click.command("copy-redis")
@click.option("--from", "url", required=True, metavar="URL", help="The one Redis. With -, read from standard input.")
@settings_option
def command(url: str, settings: Settings) -> None:
    """Copy the tables from one Redis to a Redis Cluster.

    The cluster is the one in redis.url. Stop the workers first, and start them on the cluster
    afterwards. The old Redis is only read, and a copy that was cut short can be run again.
    """
    url = click.get_text_stream("stdin").readline().strip() if url == "-" else url
    try:
        parse_redis_url(url)
    except ValueError as error:
        raise SettingsError(f"--from: {error}") from None
    counts = asyncio.run(_copy(settings, url))
    say(f"Copied {counts.total():,} keys: {', '.join(f'{count:,} {kind}' for kind, count in sorted(counts.items()))}.")


async def _copy(settings: Settings, url: str) -> Counter[str]:
    def redis_with(**changes: object) -> Redis:
        changed = settings.redis.model_copy(update={"timeout_seconds": _TIMEOUT_SECONDS, **changes})
        return Redis(settings.model_copy(update={"redis": changed}))

    # The cluster's password is not for the other server.
    source = redis_with(url=SecretStr(url), password=SecretStr(""), ca_file="")
    async with redis_with() as target, source:
        return await copy_tables(source, target)
