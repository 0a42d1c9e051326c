"""feedsieve why"""

import asyncio

import click

from feedsieve.cli.options import ID, settings_option
from feedsieve.cli.output import say
from feedsieve.cli.why_viewer import tell_why
from feedsieve.config import Settings
from feedsieve.schemas import Id
from feedsieve.schemas.wire.json_records import mend_surrogates
from feedsieve.streams.why import explain, read_traces


@click.command("why")
@click.argument("names", nargs=-1, metavar="[REQUEST_ID] TWEET_ID")
@click.option("--viewer", type=ID, help="In place of REQUEST_ID: look through all of this viewer's traces.")
@click.option("--author", type=ID, help="With --viewer: the post's author, if the posts table does not have it.")
@settings_option
def command(names: tuple[str, ...], viewer: Id | None, author: Id | None, settings: Settings) -> None:
    """Say why a post is in a feed, or missing from it.

    Names the filter that removed it, and the evidence. It reads the request's trace from Redis, where
    traces stay for traces.max_age_minutes.

    With --viewer it tells the post's fate in each of their traced requests, newest first, and then
    what the tables hold now that bears on it.
    """
    if len(names) != (2 if viewer is None else 1):
        raise click.UsageError("give REQUEST_ID TWEET_ID, or --viewer ID TWEET_ID")
    if viewer is None and author is not None:
        raise click.UsageError("--author goes with --viewer")
    tweet_id = ID.convert(names[-1], None, click.get_current_context())
    if viewer is None:
        request_id = mend_surrogates(names[0])
        say(explain(request_id, tweet_id, asyncio.run(read_traces(settings, request_id))))
    else:
        asyncio.run(tell_why(settings, viewer, tweet_id, author))
