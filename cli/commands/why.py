"""feedsieve why"""

import asyncio

import click

from feedsieve.cli.options import ID, settings_option
from feedsieve.cli.output import say
from feedsieve.config import Settings
from feedsieve.schemas import Id
from feedsieve.schemas.wire.json_records import mend_surrogates
from feedsieve.streams.why import explain, read_traces


@click.command("why")
@click.argument("request_id")
@click.argument("tweet_id", type=ID)
@settings_option
def command(request_id: str, tweet_id: Id, settings: Settings) -> None:
    """Say why a post is missing from a feed.

    Names the filter that removed it, and the evidence. It reads the request's trace from Redis, where
    traces stay for traces.max_age_minutes.
    """
    request_id = mend_surrogates(request_id)
    say(explain(request_id, tweet_id, asyncio.run(read_traces(settings, request_id))))
